module keyturn/infra/tools/lint

go 1.26.0

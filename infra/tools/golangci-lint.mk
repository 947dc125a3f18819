TOOLS += .tools/bin/golangci-lint

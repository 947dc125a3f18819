version: "2"
run:
  allow-parallel-runners: true
linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, gocritic, misspell, revive, unconvert]
  settings:
    # Imports run downward: see docs/architecture.md. Each layer lists all that it may
    # take from the project. A $ leaves out the drivers in a package's sub-packages.
    depguard:
      rules:
        domain:
          files: ["**/internal/{fault,secret,settings}/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret]
          deny: &no-io [{pkg: keyturn/}, {pkg: net/http}, {pkg: github.com/aws}]
        wire:
          files: ["**/internal/wire/**", "!$test"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret$, keyturn/internal/settings]
          deny: *no-io
        storage:
          files: ["**/internal/{table,seal,egress}/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/durable, keyturn/internal/table, keyturn/internal/seal]
          deny: [{pkg: keyturn/}]
        drivers:
          files: ["**/internal/{store,strategy}/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret, keyturn/internal/settings, keyturn/internal/egress, keyturn/internal/store, keyturn/internal/strategy]
          deny: [{pkg: keyturn/}]
        catalog:
          files: ["**/internal/catalog/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret, keyturn/internal/settings, keyturn/internal/wire, keyturn/internal/seal, keyturn/internal/table, keyturn/internal/strategy$]
          deny: *no-io
        engine:
          files: ["**/internal/rotation/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret, keyturn/internal/settings, keyturn/internal/seal$, keyturn/internal/table$, keyturn/internal/store$, keyturn/internal/strategy$, keyturn/internal/catalog]
          deny: *no-io
        operations:
          files: ["**/internal/{ops,connections}/**", "!$test"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret, keyturn/internal/settings, keyturn/internal/parallel, keyturn/internal/wire, keyturn/internal/table$, keyturn/internal/store$, keyturn/internal/strategy$, keyturn/internal/catalog, keyturn/internal/connections, keyturn/internal/rotation, keyturn/internal/access, keyturn/internal/seal$, keyturn/internal/issuer$, keyturn/internal/notify$, keyturn/internal/ops]
          deny: *no-io
        services:
          files: ["**/internal/{access,issuer,notify,metrics}/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret, keyturn/internal/wire, keyturn/internal/settings, keyturn/internal/seal$, keyturn/internal/table$, keyturn/internal/egress, keyturn/internal/catalog, keyturn/internal/issuer, keyturn/internal/notify]
          deny: [{pkg: keyturn/}]
        workers:
          files: ["**/internal/{worker,queue,lambdaio}/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/table$, keyturn/internal/queue]
          deny: [{pkg: keyturn/}]
        api:
          files: ["**/internal/{api,console}/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret, keyturn/internal/wire, keyturn/internal/settings, keyturn/internal/ops, keyturn/internal/access, keyturn/internal/issuer$, keyturn/internal/notify$]
          deny: [{pkg: keyturn/}]
        clients:
          files: ["**/internal/{client,manifest}/**", "!$test", "!**/*test/*.go"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret, keyturn/internal/settings, keyturn/internal/store$, keyturn/internal/wire, keyturn/internal/client]
          deny: [{pkg: keyturn/}]
        public: # applications import it, and must get no other module with it
          files: ["**/watch/*.go", "**/internal/client/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, keyturn/internal/client$, keyturn/internal/fault]
        cli: # serve and the backup commands reach a deployment directly, through app and backup
          files: ["**/internal/cli/**", "!$test"]
          list-mode: lax
          allow: [keyturn/internal/fault, keyturn/internal/secret, keyturn/internal/settings, keyturn/internal/wire, keyturn/internal/durable, keyturn/internal/cli, keyturn/internal/manifest, keyturn/internal/app, keyturn/internal/strategy/vendorkey/definition, keyturn/internal/backup, keyturn/watch]
          deny: [{pkg: keyturn/}]
    revive:
      enable-default-rules: true
      rules:
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,testing.TB,*run"}]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [keyturn]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0

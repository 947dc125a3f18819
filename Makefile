# `make run` needs only Go. `make test` installs its tools into .tools/.
.DEFAULT_GOAL := help
export SAM_CLI_TELEMETRY := 0
# No test may find an instance profile. The targets that use your own AWS account must.
ifeq ($(filter run deploy smoke env,$(MAKECMDGOALS)),)
export AWS_EC2_METADATA_DISABLED := true
endif

# Installs and linters run side by side. Other targets stay serial, as some of them measure.
ifeq ($(filter-out tools lint test,$(or $(MAKECMDGOALS),help)),)
MAKEFLAGS += --jobs=4
endif

.PHONY: help build run tools lint test bench matrix soak fuzz
.SILENT: lint test

help: ## List these targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | awk -F':.*## ' '{printf "  make %-8s %s\n", $$1, $$2}'

build: ## Build bin/keyturn
	CGO_ENABLED=0 go build -trimpath -o bin/keyturn ./cmd/keyturn

run: build ## Serve on 127.0.0.1:8700, with an example that rotates every few seconds
	bin/keyturn serve --data .keyturn --example

# Each file adds to TOOLS. A tool is installed again when its pins change.
include infra/tools/*.mk $(wildcard infra/*.mk)

# make deploy needs the SAM CLI alone, and must not install system packages.
$(filter-out .tools/sam.stamp,$(TOOLS)): | .tools/base.stamp

# These may call apt, which takes one caller at a time.
.tools/databases.stamp: | .tools/console.stamp
.tools/pgbouncer.stamp: | .tools/databases.stamp

.tools/base.stamp: infra/tools/base.sh
	sh $<
	mkdir -p .tools
	touch $@

.tools/%.stamp: infra/tools/%.txt
	python3 -m venv .tools/$*
	.tools/$*/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

.tools/bin/%: infra/tools/%/go.mod
	CGO_ENABLED=0 go build -C $(<D) -o "$(CURDIR)/.tools/bin/" tool
	touch $@

tools: $(TOOLS) ## Install the pinned linters and test servers

lint: .tools/bin/golangci-lint ## Run the linters
	.tools/bin/golangci-lint run ./...

# The longest packages start first, so that none is left to run alone at the end.
LONGEST := $(addprefix keyturn/internal/,e2e/lambda e2e/databases e2e/backup sim e2e/stress e2e/cli e2e/adapters)

# Tests often wait for a server or a time-out, so more run at once than there may be cores.
# None is cached, as go test does not see the sources of a binary that a test builds. lint has run vet.
test: tools lint ## Lint, and run every test with the race detector
	packages=$$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...) && \
		MAKEFLAGS= go test -race -vet off -count 1 -p 4 -parallel 4 -timeout 30m $(LONGEST) $$packages

bench: tools ## Measure the figures of docs/performance.md
	go test -p 1 -run '^$$' -bench . -benchtime 1x -timeout 60m ./internal/e2e/...

matrix: tools ## Run the database tests on every server and at full length, and IAM with every fault
	go test -count 1 -timeout 30m ./internal/e2e/databases ./internal/strategy/awsiam -matrix

soak: tools ## Simulate 1,000,000 rotations, and then run the real binary for 15 minutes under kill -9
	go test -count 1 -timeout 0 -v ./internal/sim -run Promises -rotations 1000000 -generated 40
	go test -count 1 -timeout 0 -v ./internal/sim -run Broken -broken
	go test -count 1 -timeout 30m -v ./internal/e2e/stress -run Soak -soak 15m

fuzz: ## Fuzz each parser for ten seconds
	@grep -rE '^func Fuzz' --include='*_test.go' internal | sed -E 's|^(.*)/[^/]*:func (Fuzz[A-Za-z]*).*|\1 \2|' | \
		while read -r package name; do go test "./$$package" -run '^$$' -fuzz "^$$name\$$" -fuzztime 10s -fuzzminimizetime 100x || exit 1; done

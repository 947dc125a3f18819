# Tools and checks for the templates in examples/adapters.
TS_ADAPTER := examples/adapters/typescript
PY_ADAPTER := examples/adapters/python
ADAPTER_BIN := $(CURDIR)/.tools/adapters/bin
BIOME := .tools/node/node_modules/.bin/biome ci --error-on-warnings --indent-style space --line-width 100
NPM_CI := npm ci --ignore-scripts --no-audit --no-fund --loglevel=error
ADAPTER_TOOLS := .tools/adapters.stamp .tools/node.stamp $(TS_ADAPTER)/node_modules/.package-lock.json
TOOLS += $(ADAPTER_TOOLS)

.tools/adapters.stamp: infra/tools/adapters.lock $(PY_ADAPTER)/src/requirements.txt

.tools/node.stamp: infra/tools/node/package.json infra/tools/node/package-lock.json
	mkdir -p .tools/node
	cp $^ .tools/node/
	cd .tools/node && $(NPM_CI)
	touch $@

# The template is built from its own lock file, as a user would build it.
$(TS_ADAPTER)/node_modules/.package-lock.json: $(TS_ADAPTER)/package-lock.json
	cd $(TS_ADAPTER) && $(NPM_CI)

.PHONY: lint-adapters test-adapters
.SILENT: lint-adapters test-adapters
lint: lint-adapters
test: test-adapters

lint-adapters: $(ADAPTER_TOOLS) .tools/sam.stamp
	$(BIOME) $(TS_ADAPTER)/src $(TS_ADAPTER)/test internal/e2e/templates/testdata
	cd $(TS_ADAPTER) && node_modules/.bin/tsc --noEmit
	"$(ADAPTER_BIN)/ruff" check --no-cache $(PY_ADAPTER) internal/e2e/templates
	"$(ADAPTER_BIN)/ruff" format --no-cache --check --config $(PY_ADAPTER)/pyproject.toml $(PY_ADAPTER) internal/e2e/templates
	cd $(PY_ADAPTER) && "$(ADAPTER_BIN)/mypy" --cache-dir "$(CURDIR)/.tools/mypy-adapters"
	.tools/sam/bin/cfn-lint $(TS_ADAPTER)/template.yaml $(PY_ADAPTER)/template.yaml

test-adapters: $(ADAPTER_TOOLS)
	cd $(TS_ADAPTER) && out=$$(npm test 2>&1) || { echo "$$out"; exit 1; }
	cd $(PY_ADAPTER) && PYTHONPATH=src "$(ADAPTER_BIN)/python" -m unittest

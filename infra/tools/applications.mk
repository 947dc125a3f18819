# Checks for examples/applications, with the tools and the rules of adapters.mk.
APPLICATIONS := examples/applications

.PHONY: lint-applications
.SILENT: lint-applications
lint: lint-applications

lint-applications: $(ADAPTER_TOOLS)
	$(BIOME) $(APPLICATIONS)/node
	$(TS_ADAPTER)/node_modules/.bin/tsc --noEmit --allowJs --checkJs --strict --noUncheckedIndexedAccess --skipLibCheck \
		--target es2022 --module node16 --typeRoots $(TS_ADAPTER)/node_modules/@types --types node $(APPLICATIONS)/node/*.mjs
	"$(ADAPTER_BIN)/ruff" check --no-cache --config $(PY_ADAPTER)/pyproject.toml $(APPLICATIONS)/python
	"$(ADAPTER_BIN)/ruff" format --no-cache --check --config $(PY_ADAPTER)/pyproject.toml $(APPLICATIONS)/python
	"$(ADAPTER_BIN)/mypy" --strict --cache-dir "$(CURDIR)/.tools/mypy-cache" $(APPLICATIONS)/python

# Chromium and its driver for the console's tests, and the console's linters.
TOOLS += .tools/console.stamp

.tools/console.stamp: infra/tools/console.sh infra/tools/console/package.json infra/tools/console/package-lock.json
	mkdir -p .tools/console
	sh $< .tools/console
	cp infra/tools/console/package*.json .tools/console/
	cd .tools/console && $(NPM_CI)
	touch $@

.PHONY: lint-console
.SILENT: lint-console
lint: lint-console

lint-console: .tools/node.stamp $(TS_ADAPTER)/node_modules/.package-lock.json
	$(BIOME) internal/console internal/e2e/console/testdata
	$(TS_ADAPTER)/node_modules/.bin/tsc -p internal/console

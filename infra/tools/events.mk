# Other people's readers of what Keyturn sends: Standard Webhooks, ClickHouse and Schemathesis.
TOOLS += .tools/events.stamp
.tools/events.stamp: infra/tools/events.lock

.PHONY: lint-events
.SILENT: lint-events
lint: lint-events
lint-events: .tools/adapters.stamp
	.tools/adapters/bin/ruff check --no-cache internal/e2e/events
	.tools/adapters/bin/ruff format --no-cache --check --line-length 100 internal/e2e/events

# The vendors' documents are theirs, and are not in this repository. For each one that is
# missing from the folder DOCUMENTS, make vendor-specs fails and says where to get it.
DOCUMENTS ?= .tools/vendor-documents
TOOLS += .tools/vendors.stamp
.tools/vendors.stamp: infra/tools/vendors.lock

.PHONY: vendor-specs lint-vendor-specs
.SILENT: vendor-specs lint-vendor-specs

vendor-specs: .tools/vendors.stamp ## Hold the built-in vendors to their API documents, in the folder DOCUMENTS
	.tools/vendors/bin/python infra/vendorspecs/main.py "$(DOCUMENTS)" $(VENDORS)

lint: lint-vendor-specs

lint-vendor-specs: .tools/adapters.stamp .tools/vendors.stamp
	"$(ADAPTER_BIN)/ruff" check --no-cache --config $(PY_ADAPTER)/pyproject.toml --config 'src=["infra/vendorspecs"]' infra/vendorspecs
	"$(ADAPTER_BIN)/ruff" format --no-cache --check --config $(PY_ADAPTER)/pyproject.toml infra/vendorspecs
	"$(ADAPTER_BIN)/mypy" --strict --cache-dir "$(CURDIR)/.tools/mypy-vendors" --python-executable .tools/vendors/bin/python infra/vendorspecs

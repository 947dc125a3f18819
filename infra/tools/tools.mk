# The tools that the tests need. Each is pinned by a file in this folder, and is
# installed again when that file changes.
TOOLS := .tools/py/installed .tools/sam/installed .tools/bin/golangci-lint .tools/bin/aws-lambda-rie

# The SAM CLI pins its own boto3, so it has a virtual environment to itself.
.tools/%/installed: infra/tools/%.txt
	python3 -m venv .tools/$*
	.tools/$*/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

.tools/bin/golangci-lint: infra/tools/lint/go.mod
	go -C $(<D) build -o $(CURDIR)/$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint
	touch $@

.tools/bin/aws-lambda-rie: infra/tools/rie/go.mod
	go -C $(<D) build -o $(CURDIR)/$@ github.com/aws/aws-lambda-runtime-interface-emulator/cmd/aws-lambda-rie
	touch $@

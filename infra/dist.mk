# Release archives. To build some only: make dist DIST_PLATFORMS="linux/arm64 darwin/arm64"
DIST_PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
DIST_VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
DIST_DIR ?= dist
DIST_FLAGS ?= -trimpath

.PHONY: dist

# The sums are written last and cover only this run's archives, so a run that fails leaves none.
dist: ## Build archives and their checksums into dist/, for Linux, macOS and Windows
	@set -eu; mkdir -p "$(DIST_DIR)"; out=$$(cd "$(DIST_DIR)" && pwd); rm -f "$$out/SHA256SUMS"; \
	stage=$$(mktemp -d); trap 'rm -rf "$$stage"' EXIT; version="$(DIST_VERSION)"; archives=; \
	for platform in $(DIST_PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=keyturn_$${version}_$${os}_$$arch; \
		mkdir "$$stage/$$name"; cp -R README.md docs "$$stage/$$name/"; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build $(DIST_FLAGS) \
			-ldflags "-s -w -X keyturn/internal/cli.release=$$version" -o "$$stage/$$name/" ./cmd/keyturn; \
		case $$os in \
			windows) archive=$$name.zip; (cd "$$stage" && zip -qrX "$$archive" "$$name");; \
			*) archive=$$name.tar.gz; (cd "$$stage" && COPYFILE_DISABLE=1 tar -czf "$$archive" "$$name");; \
		esac; \
		mv "$$stage/$$archive" "$$out/"; archives="$$archives $$archive"; echo "$(DIST_DIR)/$$archive"; \
	done; \
	cd "$$out"; if command -v sha256sum >/dev/null; then sum=sha256sum; else sum="shasum -a 256"; fi; \
	$$sum $${archives:?DIST_PLATFORMS names no platform} >SHA256SUMS; echo "$(DIST_DIR)/SHA256SUMS"

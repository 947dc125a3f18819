# The container image, from a binary that is compiled on this machine. See docs/container.md.
IMAGE ?= keyturn
# Any builder that takes Docker's flags, such as "podman build" or "buildah build".
IMAGE_BUILDER ?= docker build
IMAGE_ARCH ?= $(shell go env GOARCH)

.PHONY: image

image: ## Build the container image of serve and agent
	rm -rf bin/image
	GOARCH=$(IMAGE_ARCH) DIST_FLAGS="$(DIST_FLAGS)" sh infra/image/files.sh bin/image "$(DIST_VERSION)"
	$(IMAGE_BUILDER) --platform linux/$(IMAGE_ARCH) --build-arg FILES=host --tag $(IMAGE) .

# `sam build` runs these from the top folder, and sets ARTIFACTS_DIR.
# SAM's own Go builder can neither turn cgo off nor pass a build tag.
BUILD = GOOS=linux GOARCH=arm64 CGO_ENABLED=0 go build -trimpath -tags lambda.norpc -ldflags '-s -w' -o "$(ARTIFACTS_DIR)/bootstrap"

.PHONY: build-ApiFunction build-SchedulerFunction build-RotatorFunction

build-ApiFunction:
	$(BUILD) ./functions/api

build-SchedulerFunction:
	$(BUILD) ./functions/scheduler

build-RotatorFunction:
	$(BUILD) ./functions/rotator

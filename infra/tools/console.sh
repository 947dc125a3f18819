#!/bin/sh
# Links Chromium into the folder $1, and installs Debian's package if there is none.
set -eu

if ! command -v chromium >/dev/null; then
	sudo=
	[ "$(id -u)" = 0 ] || sudo=sudo
	apt="$sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600"
	$apt update
	$apt install -y --no-install-recommends chromium fonts-dejavu-core
fi
ln -sf "$(command -v chromium)" "$1/chromium"

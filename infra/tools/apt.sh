#!/bin/sh
# Installs the Debian packages that are named, if any are, and starts none of their services.
set -eu

[ $# -gt 0 ] || exit 0
if ! command -v apt-get >/dev/null; then
	echo "The tests need what Debian calls: $*. There is no apt-get here, so install the same yourself." >&2
	exit 1
fi

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Debian starts a service as it installs it, unless this file says no. One that is already there has the last word.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
	trap 'as_root rm -f $policy' EXIT
	trap 'exit 1' INT TERM
	printf '#!/bin/sh\nexit 101\n' | as_root tee $policy >/dev/null
	as_root chmod +x $policy
fi
as_root apt-get update -qq
as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -o DPkg::Lock::Timeout=600 --no-install-recommends "$@"

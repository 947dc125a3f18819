#!/bin/sh
# Links the database servers into the folder $1, and first installs those that are missing.
set -eu

links=$1
programs="postgres initdb mariadbd mariadb-install-db redis-server"

locate() {
	postgres=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
	PATH="$postgres:$PATH:/usr/sbin" command -v "$1"
}

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

missing=
locate initdb >/dev/null || missing="$missing postgresql"
locate mariadb-install-db >/dev/null || missing="$missing mariadb-server"
locate redis-server >/dev/null || missing="$missing redis-server"

if [ -n "$missing" ]; then
	if ! command -v apt-get >/dev/null; then
		echo "The tests need:$missing. There is no apt-get here, so install them yourself, with these on PATH: $programs" >&2
		exit 1
	fi
	# Debian starts a service as it installs it, unless this file says no. One that is already there has the last word.
	policy=/usr/sbin/policy-rc.d
	if [ ! -e $policy ]; then
		trap 'as_root rm -f $policy' EXIT
		trap 'exit 1' INT TERM
		printf '#!/bin/sh\nexit 101\n' | as_root tee $policy >/dev/null
		as_root chmod +x $policy
	fi
	as_root apt-get update -qq
	# shellcheck disable=SC2086 # a list of words
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing
fi

mkdir -p "$links"
for program in $programs; do
	path=$(locate "$program") || { echo "$program is not on PATH" >&2; exit 1; }
	ln -sf "$path" "$links/$program"
done

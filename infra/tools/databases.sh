#!/bin/sh
# Links the database servers into the folder $1, and first installs those that are missing.
set -eu

links=$1
programs="postgres initdb mariadbd mariadb-install-db redis-server"

locate() {
	postgres=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
	PATH="$postgres:$PATH:/usr/sbin" command -v "$1"
}

missing=
locate initdb >/dev/null || missing="$missing postgresql"
locate mariadb-install-db >/dev/null || missing="$missing mariadb-server"
locate redis-server >/dev/null || missing="$missing redis-server"
# shellcheck disable=SC2086 # a list of words
sh "$(dirname "$0")/apt.sh" $missing

mkdir -p "$links"
for program in $programs; do
	path=$(locate "$program") || { echo "$program is not on PATH" >&2; exit 1; }
	ln -sf "$path" "$links/$program"
done

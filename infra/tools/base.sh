#!/bin/sh
# Sees to what the other tools are installed with, and to the race detector's C compiler.
set -eu

missing=
python3 -c 'import ensurepip' 2>/dev/null || missing="$missing python3 python3-venv"
command -v gcc >/dev/null || command -v clang >/dev/null || missing="$missing gcc libc6-dev"
command -v npm >/dev/null || missing="$missing nodejs npm"
command -v ps >/dev/null || missing="$missing procps"
for tool in curl jq openssl; do # the guides' commands use these
	command -v $tool >/dev/null || missing="$missing $tool"
done
# shellcheck disable=SC2086 # a list of words
sh "$(dirname "$0")/apt.sh" $missing

if ! node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)'; then
	echo "The tests need Node 20 or later, and this is $(node --version). Put a newer one first on PATH." >&2
	exit 1
fi

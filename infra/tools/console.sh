#!/bin/sh
# Links Chromium into the folder $1, and installs Debian's package if there is none.
set -eu

command -v chromium >/dev/null || sh "$(dirname "$0")/apt.sh" chromium fonts-dejavu-core
ln -sf "$(command -v chromium)" "$1/chromium"

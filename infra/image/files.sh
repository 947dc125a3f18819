#!/bin/sh
# Puts the files of the container image into a folder. Run it from the repository's root.
# Usage: files.sh FOLDER VERSION, with GOARCH for another processor.
set -eu
out=$1 version=$2

for roots in ${CA_ROOTS:-/etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/cert.pem}; do
	[ -s "$roots" ] && break
done
[ -s "$roots" ] || { echo "found no CA roots: set CA_ROOTS to a PEM file of them" >&2; exit 1; }

umask 022
mkdir -p "$out/system/usr/local/bin" "$out/system/etc/ssl/certs" "$out/writable/data" "$out/writable/secrets"
chmod 700 "$out/writable/data"
cat "$roots" >"$out/system/etc/ssl/certs/ca-certificates.crt"
printf '%s\n' 'root:x:0:0::/:/sbin/nologin' 'keyturn:x:65532:65532::/data:/sbin/nologin' >"$out/system/etc/passwd"
printf '%s\n' 'root:x:0:' 'keyturn:x:65532:' >"$out/system/etc/group"
# The time zones are in the binary.
CGO_ENABLED=0 GOOS=linux go build ${DIST_FLAGS--trimpath} -ldflags "-s -w -X keyturn/internal/cli.release=$version" \
	-o "$out/system/usr/local/bin/keyturn" ./cmd/keyturn

#!/bin/sh
# Run `heartwire` on a copy of the compiled kernels: numba ignores a cache that it cannot write to.
set -eu
prefix=$(dirname "$(dirname "$0")")
export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/heartwire-kernels"
mkdir -p "$NUMBA_CACHE_DIR"
cp -R "$prefix/kernels/." "$NUMBA_CACHE_DIR"
exec "$prefix/bin/heartwire" "$@"

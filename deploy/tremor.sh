#!/bin/sh
# The image's `tremor`. The cache outlives an upgrade, and numba does not notice when a kernel in another
# file has changed, so each build compiles into a folder of its own.
export NUMBA_CACHE_DIR="$TREMOR_CACHE_DIR/numba-$(cat /opt/tremor/build-id)"
exec /opt/tremor/bin/tremor "$@"

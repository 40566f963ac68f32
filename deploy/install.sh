#!/bin/sh
# Install the checkout SOURCE into a new environment at PREFIX, with its kernels compiled.
set -eu
source=${1:?usage: install.sh SOURCE PREFIX}
prefix=${2:?usage: install.sh SOURCE PREFIX}

python3 -m venv "$prefix"
"$prefix/bin/pip" install --quiet --no-cache-dir --disable-pip-version-check \
    --constraint "$source/constraints.txt" "$source"
install -m 755 "$source/deploy/start.sh" "$prefix/bin/start"

NUMBA_CACHE_DIR="$prefix/kernels" "$prefix/bin/python" -I - <<'PYTHON'
from heartwire.detectors.warm_up import warm_up
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.settings import Settings

for name in DETECTOR_NAMES:
    warm_up(Settings(detector=name))
PYTHON
chmod -R a+rX "$prefix"

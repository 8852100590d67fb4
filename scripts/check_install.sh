#!/bin/sh
# Installs the package into a fresh environment outside the checkout, and runs a demo and a sweep.
#     sh scripts/check_install.sh wheel     from a wheel built here
#     sh scripts/check_install.sh git       from the last commit, by a git+file:// URL
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$checkout/.venv/bin/python
# A fresh clone has no environment yet, and this script needs its Python.
[ -x "$python" ] || (cd "$checkout" && sh scripts/make_venv.sh .venv)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1

"$python" -m venv env
if [ "$1" = wheel ]; then
    "$python" -m pip wheel --no-deps --wheel-dir . "$checkout"
    env/bin/python -m pip install --no-compile "$(ls fem_curves-*.whl)[bundled]"
else
    env/bin/python -m pip install --no-compile "git+file://$checkout" "dolfinx-solver-real==0.11.*"
fi

test -f env/lib/python3*/site-packages/fem_curves/py.typed
env/bin/fem-curves demo tube --out tube
env/bin/mpiexec -n 2 env/bin/fem-curves sweep "$checkout/demos/resting_radius.toml" --out sweep
test -s tube/snapshots.png
test -s sweep/results.csv
echo "The $1 install works."

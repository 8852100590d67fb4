#!/bin/sh
# Makes a virtual environment in $1, with this checkout installed for development.
set -eu
venv=$1

new_enough() { "$1" -c 'import sys, venv; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

find_python() {
    for python in python3 python3.12 python3.13 python3.14 \
        "$(pyenv root 2>/dev/null)"/versions/3.1[2-9]*/bin/python; do
        if new_enough "$python"; then echo "$python"; return; fi
    done
    if command -v uv >/dev/null; then
        uv python find '>=3.12' 2>/dev/null || { uv python install 3.12 >&2 && uv python find 3.12; }
        return
    fi
    echo "fem_curves needs Python 3.12 or newer. Install one, or pyenv or uv, and try again." >&2
    return 1
}

# The active environment, if it has DOLFINx and is not $venv itself.
active=$(python3 -c '
import importlib.util, os, sys
spec = importlib.util.find_spec("dolfinx")
if spec and spec.origin and sys.prefix != os.path.abspath(sys.argv[1]):
    print(sys.prefix)' "$venv" 2>/dev/null || true)

if [ -n "$active" ] && new_enough python3; then
    echo "Using the DOLFINx of $active"
    python3 -m venv "$venv"
    # Not --system-site-packages, which would skip an active virtual environment.
    python3 -c 'import site; print("import site;", *(f"site.addsitedir({p!r});" for p in site.getsitepackages()))' \
        >"$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/active.pth"
    # mpi4py's wheel looks for MPI in the running environment.
    for file in "$active"/lib/libmpi* "$active"/lib/mpich "$active"/lib/openmpi; do
        if [ -e "$file" ]; then ln -sf "$file" "$venv/lib/"; fi
    done
    extras=dev
else
    python=$(find_python)
    [ -x "$venv/bin/python" ] || "$python" -m venv "$venv"
    extras=dev,bundled
fi
echo "Installing into $venv; the first time takes a minute or two."
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable ".[$extras]"

# The bundled DOLFINx looks for MPI beside its own libraries, and pip puts it elsewhere.
for folder in "$venv"/lib/python3*/site-packages/dolfinx_solver/lib; do
    if [ -d "$folder" ]; then ln -sf ../../../../libmpi.so.12 ../../../../mpich "$folder/"; fi
done

#!/bin/sh
# Runs the tests with the oldest version of each dependency that pyproject.toml allows.
# Any arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
python=.venv/bin/python
floors=$(mktemp -d)
trap 'rm -rf "$floors"' EXIT

"$python" -m venv "$floors"
"$python" -c '
import tomllib
for each in tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]:
    print(each.replace(">=", "=="))' >"$floors/floors.txt"
"$floors/bin/python" -m pip install --quiet --disable-pip-version-check \
    --requirement "$floors/floors.txt" --editable ".[bundled]" \
    hypothesis ipykernel nbclient playwright pytest pytest-xdist # The linters have floors of their own.
"$floors/bin/python" -m pytest -q -n auto --maxprocesses 4 "$@"

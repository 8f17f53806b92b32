#!/bin/sh
# Installs geoinv.core with pip, from a wheel and from the git URL, where there is no QGIS, and
# runs the README's example and the core's tests there. Only committed work is seen.
set -eu
python=$1
root=$PWD
rm -rf "$2"
mkdir -p "$2/empty"
work=$(cd "$2" && pwd)
unset PYTHONPATH

"$python" -m venv "$work/venv"
pip() { "$work/venv/bin/python" -m pip --quiet --disable-pip-version-check "$@"; }
awk '/^```python/ { inside = 1; next } inside && /^```/ { exit } inside' README.md >"$work/example.py"
run_example() { (cd "$work/empty" && rm -f ./* && "$work/venv/bin/python" ../example.py); }

git clone --quiet "$root" "$work/clone"
pip wheel --no-deps --wheel-dir "$work/wheel" "$work/clone"
pip install "git+file://$work/clone"
run_example

pip uninstall --yes geoinv
pip install "$(echo "$work"/wheel/geoinv-*.whl)[dask]"
run_example

pip install pytest hypothesis
"$work/venv/bin/python" -m pip list --disable-pip-version-check | grep -iE '^(numpy|scipy|shapely) '
"$work/venv/bin/python" -m pytest -q tests/core

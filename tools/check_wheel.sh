#!/bin/sh
# Build the sdist and a wheel from it, and run the main job outside the checkout.
set -eu
root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

rm -rf dist
.venv/bin/python -m build >"$scratch/log" 2>&1 || { cat "$scratch/log"; exit 1; }
.venv/bin/python -m venv "$scratch/env"
cd "$scratch"
# Kwant comes from the build in .venv, if make has made one.
env/bin/python -m pip install --quiet --disable-pip-version-check \
    --constraint "$root/tools/constraints.txt" --find-links "$root/.venv/wheels" \
    "$root"/dist/*.whl
env/bin/kwant-floquet
test -s sum_rule.png
test -f env/lib/python*/site-packages/kwant_floquet/py.typed

#!/usr/bin/env bash
# Makes .venv, with Firedrake and this checkout in it. Run from the checkout's root.
set -euo pipefail
here=$(dirname "$0")
. "$here/common.sh"

if ! "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  say "mlmcuq needs Python 3.11 or newer. Name one: make PYTHON=python3.11"
  exit 1
fi

if "$PYTHON" -c 'import firedrake' >/dev/null 2>&1; then
  say "Using the Firedrake that $PYTHON already has"
  "$PYTHON" -m venv .venv
  # First, since pip would take the other environment's copies for enough, and leave no commands here.
  with_progress "Installing the development tools" .venv/install.log \
    .venv/bin/python -m pip install import-linter mypy pytest ruff
  # --system-site-packages would miss a Firedrake that is itself in a virtual environment.
  "$PYTHON" -c '
import os, sys
for folder in filter(os.path.isdir, sys.path[1:]):
    print(f"import site; site.addsitedir({os.path.abspath(folder)!r})")
' >.venv/firedrake.pth
  mv .venv/firedrake.pth "$(.venv/bin/python -c 'import site; print(site.getsitepackages()[0])')"
  requirements=()
else
  bash "$here/system-packages.sh"
  bash "$here/firedrake.sh"
  "$PYTHON" -m venv .venv
  requirements=("$BUILD"/wheels/*.whl)
fi

with_progress "Installing Python packages into .venv" .venv/install.log \
  .venv/bin/python -m pip install "${requirements[@]}" --editable '.[dev]'
with_progress "Compiling the kernels and trying a small problem" .venv/warm.log \
  .venv/bin/python -m mlmcuq.cli.warm
say "Installed: .venv/bin/mlmc"

#!/usr/bin/env bash
# Gives .venv conda-forge's MODFLOW 6, for MODFLOW models and the tests. Run from the checkout's root.
set -euo pipefail
here=$(dirname "$0")
. "$here/common.sh"

command -v mf6 >/dev/null && exit 0
build_in "$CACHE/conda-modflow6-$(uname -m)"

binaries() {
  from_conda_forge "$folder/env" 'modflow6 >=6.6,<7'
  "$folder/env/bin/mf6" --version
}

stage binaries "Fetching MODFLOW 6 from conda-forge"
ln -sf "$folder/env/bin/mf6" .venv/bin/

#!/usr/bin/env bash
# Makes .venv, with this checkout in it. Run from the checkout's root.
#   install.sh light   wheels alone, which is enough for most configs
#   install.sh full    also Firedrake, PETSc, libsupermesh, MODFLOW 6 and the development tools
set -euo pipefail
here=$(dirname "$0")
. "$here/common.sh"
route=$1
requirements=()
extras=()

has_firedrake() { "$1" -c 'import firedrake' >/dev/null 2>&1; }
prefix_of() { "$1" -c 'import os, sys; print(os.path.realpath(sys.prefix))'; }
venv_packages() { .venv/bin/python -c 'import site; print(site.getsitepackages()[0])'; }
has() { for name; do command -v "$name" >/dev/null && return; done; return 1; }

# Keeps a .venv that was made from this Python, with whatever else has been installed in it.
venv_from() {
  if ! "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    say "mlmcuq needs Python 3.11 or newer. Name one: make PYTHON=python3.11"
    exit 1
  fi
  local origin
  origin="$(prefix_of "$1") $route"
  if [[ $(cat .venv/origin 2>/dev/null) != "$origin" || ! -x .venv/bin/python ]]; then
    [[ ! -e .venv ]] || say "Making .venv afresh"
    make_venv "$1" .venv
    echo "$origin" >.venv/origin
  fi
}

# Makes a .venv that sees the packages of a Python with Firedrake, and the programs beside it.
venv_over() {
  venv_from "$1"
  if [[ $route == full ]]; then
    # First, since pip would take the other environment's copies for enough, and leave no commands here.
    with_progress "Installing the development tools" .venv/install.log \
      .venv/bin/python -m pip install --no-compile import-linter mypy pytest ruff
  fi
  # --system-site-packages would miss a Firedrake that is itself in a virtual environment.
  "$1" -c '
import os, sys
for folder in filter(os.path.isdir, sys.path[1:]):
    print(f"import site; site.addsitedir({os.path.abspath(folder)!r})")
' >.venv/firedrake.pth
  mv .venv/firedrake.pth "$(venv_packages)"
  local prefix
  prefix=$(prefix_of "$1")
  if [[ -e $prefix/conda-meta || -e $prefix/pyvenv.cfg ]]; then
    for name in mpiexec cc; do
      [[ ! -e $prefix/bin/$name ]] || ln -sf "$prefix/bin/$name" .venv/bin/
    done
  fi
}

venv_from_source() {
  bash "$here/system-packages.sh"
  bash "$here/firedrake.sh"
  venv_from "$PYTHON"
  requirements=("$BUILD"/wheels/*.whl)
}

# An activated .venv cannot be made from itself.
activated=false
if [[ $(prefix_of "$PYTHON") == "$(pwd -P)/.venv" ]]; then
  activated=true
  PYTHON=$("$PYTHON" -c 'import sys; print(sys._base_executable)')
fi
export PYTHON

if $activated && [[ -e .venv/installed ]] && has_firedrake .venv/bin/python; then
  say "Using the Firedrake that .venv already has"
elif has_firedrake "$PYTHON"; then
  say "Using the Firedrake that $PYTHON already has"
  venv_over "$PYTHON"
elif [[ $route == light ]]; then
  venv_from "$PYTHON"
  # A cluster has an MPI of its own, even if its module is not loaded now.
  has mpiexec srun qsub bsub || extras+=(mpi)
  has "${CC:-cc}" gcc clang || extras+=(compiler)
elif [[ -e $BUILD/stamps/build_firedrake ]]; then
  venv_from_source
elif bash "$here/conda.sh"; then
  PYTHONNOUSERSITE=1 PYTHONPATH='' venv_over "$STACK/env/bin/python"
elif [[ -e $STACK/logs/binaries.log && ! -e $STACK/stamps/binaries ]]; then
  say "conda-forge cannot be reached, or has no PETSc for this machine, so it is built from source."
  venv_from_source
else
  exit 1
fi
[[ $route == light ]] || extras+=(dev modflow rasters vtk)

python_packages() {
  local IFS=,
  .venv/bin/python -m pip install --no-compile ${requirements[@]+"${requirements[@]}"} \
    --editable ".${extras[*]+[${extras[*]}]}"
  byte_compile .venv/bin/python "$(venv_packages)"
  byte_compile .venv/bin/python mlmcuq
}
with_progress "Installing Python packages into .venv" .venv/install.log python_packages
if [[ $route == full ]]; then
  bash "$here/modflow.sh" || say "Going on without MODFLOW 6, so MODFLOW models that need it will be refused, and the tests that compare with it skipped."
  with_progress "Compiling the kernels and a form, and trying a small problem" .venv/warm.log \
    .venv/bin/python -m mlmcuq.cli.warm
fi
say "Installed: .venv/bin/mlmc"

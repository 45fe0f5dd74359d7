# Shared by the set-up scripts: where the build is cached, and how a step shows progress.
# shellcheck shell=bash

FIREDRAKE_VERSION=2026.10.0
PETSC_VERSION=3.26.0 # the one that this Firedrake pins
PYTHON=${PYTHON:-python3}
CACHE=${MLMCUQ_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/mlmcuq}
[[ $CACHE == /* ]] || CACHE=$PWD/$CACHE
STACK=$CACHE/conda-firedrake-$FIREDRAKE_VERSION-$(uname -m)
# Wheels fit one Python and one architecture only.
BUILD=$CACHE/firedrake-$FIREDRAKE_VERSION-$("$PYTHON" -c \
  'import platform, sys; print(sys.implementation.cache_tag, platform.machine(), sep="-")')

# PETSc's configure starts MPI programs, and Open MPI refuses root unless told.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

say() { printf '%s\n' "$*" >&2; }

# with_progress LABEL LOG COMMAND...: output goes to LOG, and a line each half minute shows life.
with_progress() {
  local label=$1 log=$2 started=$SECONDS status=0
  shift 2
  say "$label"
  mkdir -p "$(dirname "$log")"
  (
    shown=$SECONDS
    while sleep 1 && kill -0 $$ 2>/dev/null; do
      if ((SECONDS - shown >= 30)); then
        shown=$SECONDS
        say "    $((SECONDS - started)) s: $(tail -n 1 "$log" | LC_ALL=C tr -cd '[:print:]' | cut -c 1-66)"
      fi
    done
  ) &
  local ticker=$!
  # Not `command || ...`: that would switch off `set -e` inside a shell function.
  set +e
  (
    set -e
    "$@"
  ) >"$log" 2>&1
  status=$?
  set -e
  kill "$ticker" 2>/dev/null || true
  if ((status != 0)); then
    tail -n 30 "$log" >&2
    say "This step failed; its whole log is $log. The same command goes on from here."
    exit "$status"
  fi
}

# build_in FOLDER: takes the folder for the stages that follow, once no other build has it.
build_in() {
  folder=$1
  if [[ $folder == *[[:space:]]* ]]; then
    say "Firedrake cannot be built in '$folder': set MLMCUQ_CACHE to a path without spaces."
    exit 1
  fi
  mkdir -p "$folder/stamps"
  exec 9>"$folder/lock"
  flock --nonblock 9 || { say "Waiting for another build in $folder" && flock 9; }
}

# stage FUNCTION LABEL: a finished stage leaves a stamp, so an interrupted build goes on where it stopped.
stage() {
  [[ -e $folder/stamps/$1 ]] && return
  with_progress "$2" "$folder/logs/$1.log" "$1"
  touch "$folder/stamps/$1"
}

# make_venv PYTHON FOLDER. Debian ships a Python that cannot give an environment a pip of its own.
make_venv() {
  if "$1" -c 'import ensurepip' 2>/dev/null; then
    "$1" -m venv --clear "$2"
  elif "$1" -m pip --version >/dev/null 2>&1; then
    "$1" -m venv --clear --without-pip "$2"
    "$1" -m pip --python "$2/bin/python" install --quiet pip
  else
    say "$1 has no pip. On Debian and Ubuntu: sudo apt-get install python3-venv"
    exit 1
  fi
}

# from_conda_forge PREFIX PACKAGE...: makes that environment afresh, by micromamba or else by py-rattler.
from_conda_forge() {
  local prefix=$1 downloads
  downloads=$(dirname "$prefix")/downloads
  shift
  rm -rf "$prefix"
  if command -v micromamba >/dev/null; then
    CONDA_PKGS_DIRS=$downloads micromamba create --yes --prefix "$prefix" \
      --override-channels --channel conda-forge "$@"
  else
    make_venv "$PYTHON" "$downloads/rattler"
    "$downloads/rattler/bin/python" -m pip install --only-binary :all: 'py-rattler>=0.28,<1'
    "$downloads/rattler/bin/python" "$(dirname "${BASH_SOURCE[0]}")/conda_packages.py" "$prefix" "$downloads" "$@"
  fi
  rm -rf "$downloads"
}

# byte_compile PYTHON FOLDER. Where PYTHONDONTWRITEBYTECODE is set, every run would otherwise compile anew.
# Failures are passed over, since some packages hold templates that are no valid Python.
byte_compile() { "$1" -m compileall -qq -j 0 -x '/(tests?|idlelib)/' "$2" || true; }

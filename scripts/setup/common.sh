# Shared by the set-up scripts: where the build is cached, and how a step shows progress.
# shellcheck shell=bash

FIREDRAKE_VERSION=2026.10.0
PETSC_VERSION=3.26.0 # the one that this Firedrake pins
PYTHON=${PYTHON:-python3}
CACHE=${MLMCUQ_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/mlmcuq}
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
        say "    $((SECONDS - started)) s: $(tail -n 1 "$log" | tr -d '\r' | cut -c 1-66)"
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

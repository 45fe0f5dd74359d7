#!/usr/bin/env bash
# Installs those of the named Debian packages that are missing: by default, those behind Firedrake.
set -euo pipefail
. "$(dirname "$0")/common.sh"

packages=(
  build-essential gfortran pkg-config zlib1g-dev
  openmpi-bin libopenmpi-dev libhdf5-openmpi-dev libopenblas-dev
  libhypre-dev libmumps-dev libscalapack-openmpi-dev libsuitesparse-dev
  libscotch-dev libptscotch-dev
)
# Debian ships its own Python without headers and without venv.
if [[ $("$PYTHON" -c 'import sys; print(sys.base_prefix)') == /usr ]]; then
  packages+=(python3-dev python3-venv)
fi
if (($#)); then
  packages=("$@")
fi

if ! command -v apt-get >/dev/null; then
  say "Firedrake is built here on Debian and its relatives only. Elsewhere, install it as"
  say "https://www.firedrakeproject.org/install.html says, activate it, and run make again."
  exit 1
fi

missing=()
for package in "${packages[@]}"; do
  [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
    missing+=("$package")
done
((${#missing[@]})) || exit 0

say "These system packages will be installed: ${missing[*]}"
as_root=()
if ((EUID != 0)); then
  if ! command -v sudo >/dev/null; then
    say "That needs root, and there is no sudo. Have an administrator run:"
    say "  apt-get install ${missing[*]}"
    exit 1
  fi
  sudo -v # asks for the password now, while the prompt can be seen
  as_root=(sudo)
fi

install() {
  "${as_root[@]}" apt-get update
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install --yes --no-install-recommends "${missing[@]}"
}
with_progress "Installing system packages" "$BUILD/logs/apt.log" install

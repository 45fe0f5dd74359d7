#!/usr/bin/env bash
# Puts conda-forge's PETSc, MPI and compilers into the cache, and compiles Firedrake on them. Needs no root.
set -euo pipefail
here=$(dirname "$0")
. "$here/common.sh"

# The plain compiler packages give `cc` and `gcc`, and need no activation.
# GCC stays at 15: from 16.2 libsupermesh builds a static library, which ctypes cannot load.
# rtree is conda's, since the wheel wants the system's libstdc++.
packages=(
  'python 3.12.*' pip "petsc ==$PETSC_VERSION real_*" "petsc4py ==$PETSC_VERSION" openmpi mpi4py h5py numpy scipy
  rtree 'gcc 15.*' 'gxx 15.*' 'gfortran 15.*' cmake ninja pkg-config
)
prefix=$STACK/env
build_in "$STACK"
unset PETSC_DIR PETSC_ARCH PYTHONPATH CC CXX FC CFLAGS CXXFLAGS FFLAGS LDFLAGS MAKEFLAGS MAKELEVEL
export PYTHONNOUSERSITE=1

binaries() {
  from_conda_forge "$prefix" "${packages[@]}"

  # Firedrake knows GCC only if `mpicc --version` starts with "gcc". Otherwise it leaves out -shared, and
  # every form fails to link. With whole paths, it needs nothing on the PATH.
  sed -i "s|^compiler=.*|compiler=$prefix/bin/gcc|" "$prefix/share/openmpi/mpicc-wrapper-data.txt"
  sed -i "s|^compiler=.*|compiler=$prefix/bin/g++|" "$prefix/share/openmpi/mpic++-wrapper-data.txt"
  sed -i -E "s#^(CC|CXX) = mpi#\1 = $prefix/bin/mpi#" "$prefix/lib/petsc/conf/petscvariables"
}

pip() { PATH=$prefix/bin:$PATH "$prefix/bin/python" -m pip "$@"; }

# pip's cache could hold a wheel of the same version that links to another PETSc or MPI.
# With isolation, pip would compile a PETSc and a petsc4py of its own.
compile() { pip install --verbose --no-cache-dir --no-build-isolation --no-deps "$@"; }

libsupermesh() {
  pip install --only-binary :all: \
    Cython pybind11 pkgconfig petsctools scikit-build-core 'setuptools>=77' firedrake-rtree
  compile libsupermesh==2026.3
}

firedrake() {
  CC=mpicc CXX=mpicxx CFLAGS='-O1 -g0' CXXFLAGS='-O1 -g0' compile "firedrake==$FIREDRAKE_VERSION"
  pip install --no-compile "firedrake==$FIREDRAKE_VERSION"
  byte_compile "$prefix/bin/python" "$prefix/lib/python3.12"
}

[[ -e $STACK/stamps/firedrake ]] || say "Installing Firedrake once, in $STACK (about 3 minutes and 2 GB)"
stage binaries "[1/3] Fetching PETSc, MPI and compilers from conda-forge"
stage libsupermesh "[2/3] Compiling libsupermesh"
stage firedrake "[3/3] Compiling Firedrake"

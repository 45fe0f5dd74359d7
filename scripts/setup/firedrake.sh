#!/usr/bin/env bash
# Where conda-forge will not do: builds PETSc on Debian's packages, and wheels of Firedrake, in the cache.
set -euo pipefail
. "$(dirname "$0")/common.sh"

build_in "$BUILD"
mkdir -p "$BUILD/wheels"

# Firedrake's extensions link to libraries inside this environment, so it stays in the cache.
tools=$BUILD/tools
source_dir=$BUILD/petsc-$PETSC_VERSION
unset PETSC_DIR PETSC_ARCH PYTHONPATH
export PATH=$tools/bin:$PATH

build_tools() {
  rm -rf "$tools"
  "$PYTHON" -m venv "$tools"
  pip install --upgrade pip wheel 'setuptools>=77' \
    Cython pybind11 pkgconfig numpy mpi4py petsctools rtree firedrake-rtree
}

configure_petsc() {
  cd "$BUILD"
  rm -rf "$source_dir"
  pip download --no-deps --no-build-isolation "petsc==$PETSC_VERSION"
  tar --extract --file "petsc-$PETSC_VERSION.tar.gz"
  rm "petsc-$PETSC_VERSION.tar.gz"
  cd "$source_dir"

  # Debian 12 has hypre 2.26, older than this PETSc expects. What it lacks is ILU settings,
  # which we never use, and newer spellings of three things. BoomerAMG needs no change.
  local preconditioner=src/ksp/pc/impls/hypre/impl/ihypre.c matrix=src/mat/impls/hypre/mhypre.c
  for absent in ParILUData ILUSetIterativeSetup SetILUIterSetup DataILUIterSetup; do
    sed -i "/$absent/d" "$preconditioner"
  done
  sed -i -E 's/hypre_IntArrayDataI\(([^,]+), k\)/hypre_IntArrayData(\1)[k]/' "$preconditioner"
  sed -i -E 's/(HYPRE_IJMatrixGetValues)2(\(.*), NULL,/\1\2,/' "$matrix"
  sed -i -E 's/HYPRE_(INT_M(AX|IN))/\1/g' "$matrix" include/petsc/private/petschypre.h

  local options=(
    --prefix="$BUILD/petsc" --with-make-np="$(nproc)"
    --with-debugging=0 --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2
    --with-fortran-bindings=0 --with-c2html=0 --with-x=0
    --with-zlib=1 --with-mumps=1 --with-scalapack-lib=-lscalapack-openmpi
    --with-hdf5-include=/usr/include/hdf5/openmpi
    --with-hdf5-lib="[-L/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi,-lhdf5_hl,-lhdf5]"
    --with-hypre-include=/usr/include/hypre --with-hypre-lib=-lHYPRE
    --with-ptscotch-include=/usr/include/scotch
    --with-ptscotch-lib='[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch]'
    --with-suitesparse-include=/usr/include/suitesparse
    --with-suitesparse-lib='[-lspqr,-lumfpack,-lamd,-lcholmod,-lklu]'
  )
  ./configure "${options[@]}"
}

compile_petsc() {
  # The caller's make must not pass its own flags down.
  env -u MAKEFLAGS -u MAKELEVEL make -C "$source_dir" all
  env -u MAKEFLAGS -u MAKELEVEL make -C "$source_dir" install
}

# pip's cache could hold a wheel of the same version that links to another PETSc or MPI.
wheel() {
  PETSC_DIR=$BUILD/petsc pip wheel --verbose --no-deps --no-cache-dir --wheel-dir "$BUILD/wheels" "$@"
}

build_bindings() {
  rm -rf "$source_dir"
  CFLAGS='-O1 -g0' wheel --no-build-isolation "petsc4py==$PETSC_VERSION" &
  local background=$!
  wheel libsupermesh
  wait "$background"
  pip install --no-deps --force-reinstall "$BUILD"/wheels/*.whl
}

build_firedrake() {
  CC=mpicc CXX=mpicxx CFLAGS='-O2 -g0' wheel --no-build-isolation "firedrake==$FIREDRAKE_VERSION"
}

[[ -e $BUILD/stamps/build_firedrake ]] ||
  say "Building Firedrake once, in $BUILD (about 12 minutes on two cores)"
stage build_tools "[1/5] Fetching build tools"
stage configure_petsc "[2/5] Configuring PETSc"
stage compile_petsc "[3/5] Compiling PETSc"
stage build_bindings "[4/5] Compiling petsc4py and libsupermesh"
stage build_firedrake "[5/5] Compiling Firedrake"

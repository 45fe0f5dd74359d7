"""Solvers for systems whose unknowns differ from sample to sample."""

import math

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.kernels.calling import function, sparse_record
from mlmcuq.methods.cut_cells.background import Background, Slab
from mlmcuq.methods.cut_cells.problem import refuse
from mlmcuq.methods.cut_cells.system import System
from mlmcuq.rank_group import RankGroup
from mlmcuq.solvers.petsc import PREFIX, Krylov, has_petsc, petsc
from mlmcuq.solvers.serial_amg import solve_by_amg

CHOLESKY_WORK = 5e8
"""Of `band_work`: 128² and 16³ cells are under it. Beyond, Cholesky's cost grows too fast."""
UNSOLVED = "no solver could solve the system, so the coefficient's contrast is too high or a sliver too thin"


def band_work(background: Background) -> float:
    return float(background.nodes) * math.prod(count + 1 for count in background.counts[1:]) ** 2


def by_cholesky(system: System) -> tuple[Floats, int]:
    """All the samples, on one rank. Gives the unknowns, and no iterations."""
    count, unknowns, matrix = system.cut.count, system.load.copy(), system.matrix
    bounds = np.searchsorted(system.node_samples[system.space.free], np.arange(count + 1))
    for sample in np.flatnonzero(failed := skyline(matrix, bounds, unknowns)):
        rows = slice(*bounds[sample : sample + 2])
        unknowns[rows] = _by_lu(matrix[rows, rows], system.load[rows])
        failed[sample] = not np.isfinite(unknowns[rows]).all()
    refuse(system.samples, failed, UNSOLVED, ("model",))
    return unknowns, 0


def skyline(matrix: Sparse, bounds: Ints, values: Floats) -> Bools:
    """Solves the diagonal blocks between `bounds` in place, and marks any not positive definite."""
    record, blocks = sparse_record(matrix), len(bounds) - 1
    firsts, room, failed = np.empty(len(values), np.int64), np.zeros(1, np.int64), np.zeros(blocks, bool)
    common = record.address, blocks, bounds.ctypes.data, firsts.ctypes.data
    function("skyline_measure", "pippp")(*common, room.ctypes.data)
    arrays = np.empty(len(values), np.uintp), np.empty(room[0]), values, failed
    function("skyline_solve", "pipppppp")(*common, *(array.ctypes.data for array in arrays))
    return failed


def by_boomeramg(system: System) -> tuple[Floats, int]:
    """One sample, on its group. Gives the unknowns of the whole window, and the iterations."""
    if not has_petsc():
        return _by_pyamg(system)
    slab, places = system.cut.slab, system.space.places[system.space.free]
    group, owned = slab.group, slab.is_owned_node[places]
    bounds = np.cumsum([0, *group.allgather(int(owned.sum()))])
    if not bounds[-1]:
        return np.zeros(len(places)), 0
    matrix, load = system.matrix, system.load
    if group.size > 1:
        numbers = _from_owners(slab, places, owned, np.arange(*bounds[group.rank : group.rank + 2]))
        matrix, load = _own_rows(system, numbers, bounds)
    matrix.sort_indices()
    krylov = _krylov(group, matrix)
    try:
        iterations, converged = krylov.solve(matrix.data, load)
        converged = converged or krylov.solve(matrix.data, load, direct=True)[1]
        unknowns = krylov.solution.array_r.copy()
    except Exception:
        if group.size == 1:  # closing is collective, and the other ranks may not be here
            krylov.close()
        raise
    krylov.close()
    refuse(system.samples, np.array([not converged]), UNSOLVED, ("model",))
    return _from_owners(slab, places, owned, unknowns) if group.size > 1 else unknowns, iterations


def _by_pyamg(system: System) -> tuple[Floats, int]:
    """One sample on one rank, where there is no PETSc."""
    unknowns, iterations, converged = solve_by_amg(system.matrix, system.load)
    unknowns = unknowns if converged else _by_lu(system.matrix, system.load)
    refuse(system.samples, np.array([not np.isfinite(unknowns).all()]), UNSOLVED, ("model",))
    return unknowns, iterations


def _krylov(group: RankGroup, matrix: Sparse) -> Krylov:
    """By default hypre takes rows with a heavy diagonal to be isolated, which doubles the iterations."""
    options = petsc().Options(PREFIX + "pc_hypre_boomeramg_")
    options["max_row_sum"] = 1.0
    try:
        return Krylov(group, matrix.indptr, matrix.indices)
    finally:
        del options["max_row_sum"]


def _from_owners(slab: Slab, places: Ints, owned: Bools, values: np.ndarray) -> np.ndarray:
    everywhere = np.zeros(slab.size, values.dtype)
    everywhere[places[owned]] = values
    slab.fill_halo(everywhere)
    return everywhere[places]


def _own_rows(system: System, numbers: Ints, bounds: Ints) -> tuple[Sparse, Floats]:
    """Sends each row's part to the rank that owns it, and sums those that come."""
    group, matrix = system.cut.slab.group, system.matrix
    # Only the rows that this rank's cells reach: at the window's edge it may be wrong about what is free.
    reached = np.flatnonzero(np.diff(matrix.indptr))
    matrix = sp.csr_array((matrix.data, numbers[matrix.indices], matrix.indptr), (len(numbers), bounds[-1]))
    parts = np.split(reached, np.searchsorted(numbers[reached], bounds[1:-1]))
    received = group.exchange([(numbers[rows], matrix[rows], system.load[rows]) for rows in parts])
    rows, blocks, loads = zip(*received, strict=True)
    targets, (first, last) = np.concatenate(rows), bounds[group.rank : group.rank + 2]
    ones = np.ones(len(targets)), (targets - first, np.arange(len(targets)))
    adding = sp.csr_array(ones, shape=(last - first, len(targets)))
    return adding @ sp.vstack(blocks, format="csr"), adding @ np.concatenate(loads)


def _by_lu(matrix: Sparse, load: Floats) -> Floats:
    """Scaled first, since a sliver's rows are smaller than the others by many powers of ten."""
    with np.errstate(all="ignore"):
        scale = sp.diags_array(1 / np.sqrt(np.abs(matrix.diagonal())))
        scaled = (scale @ matrix @ scale).tocsc()
    if not np.isfinite(scaled.data).all():
        return np.full(len(load), np.nan)
    try:
        return scale @ scipy.sparse.linalg.splu(scaled).solve(scale @ load)
    except RuntimeError:
        return np.full(len(load), np.nan)

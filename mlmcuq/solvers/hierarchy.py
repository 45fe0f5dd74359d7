"""Chooses the coarse spaces for multigrid: geometric where they serve, smoothed aggregation elsewhere."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from mlmcuq.arrays import LANES, Floats, Ints, Sparse
from mlmcuq.kernels import normals
from mlmcuq.solvers.lines import Lines
from mlmcuq.solvers.multigrid import Multigrid
from mlmcuq.solvers.operator import Operator

COARSEST_SIZE = 1100  # a larger direct solve saves few iterations, and a smaller one no time

# Stretched Q1 cells couple to their diagonal neighbours, across the weak direction, at up to a
# half of the strongest coupling. That must count as weak.
STRENGTH = 0.55

# Iterations to that tolerance with k = 1. Well-shaped cells take 4 to 10; cells stretched 100:1 over 50.
TRIAL_TOLERANCE, BRISK, HOPELESS = 1e-5, 12, 50
DEARER = 1.5  # an iteration by lines, or on aggregation's denser coarse matrices
# Couplings within this factor of one another need no trial. Along a box's edges they fall to a sixth.
EVEN = 12.5

# With these shares of the unknowns held by lines, smoothing by lines is tried, and is used untried.
PARTLY_THIN, MOSTLY_THIN = 0.03, 0.42


class Algebraic(list[Sparse]):
    """Prolongations that follow the matrix already, and so need no trial."""


class Auxiliary(list[Sparse]):
    """Prolongations through another space on the same mesh, and what to use if they do not serve.

    With none, aggregation is left to itself, and the others are for thin cells.
    """

    def __init__(self, prolongations: Sequence[Sparse], otherwise: Callable[[], Sequence[Sparse]]) -> None:
        super().__init__(prolongations)
        self.otherwise = otherwise


def build_multigrid(operator: Operator, geometric: Sequence[Sparse]) -> Multigrid:
    """Multigrid on the `geometric` prolongations, finest first, continued by aggregation.

    Gauss–Seidel smooths only along strong couplings, so on stretched cells the geometric spaces
    miss most of the error, unless it goes by lines. An iteration count, the same on every run, shows
    when that is so.
    """
    if isinstance(geometric, Algebraic):
        return Multigrid(operator, geometric)
    if geometric and not isinstance(geometric, Auxiliary) and _is_even(operator):
        return Multigrid(operator, hierarchy(operator, geometric))
    matrix = operator.matrix(np.ones(operator.coefficients))
    through_vertices = isinstance(geometric, Auxiliary) and bool(geometric)  # thin cells go the other way
    held = 0.0 if through_vertices else Lines.of(matrix).share_held(matrix)
    by_lines = held > MOSTLY_THIN
    if by_lines and isinstance(geometric, Auxiliary):
        return Multigrid(operator, hierarchy(matrix, geometric.otherwise()), by_lines=True)
    prolongations = hierarchy(matrix, geometric)
    solver = Multigrid(operator, prolongations, by_lines=by_lines)
    # A way through the vertices is given up unless it is brisk, however much slower it is.
    if not geometric or (iterations := _trial(solver, BRISK if through_vertices else HOPELESS)) <= BRISK:
        return solver
    del solver  # two at once would double the peak memory
    if PARTLY_THIN < held <= MOSTLY_THIN:
        with_lines = _trial(Multigrid(operator, prolongations, by_lines=True))
        if DEARER * with_lines < iterations:
            iterations, by_lines = with_lines, True
    if iterations > BRISK:
        if isinstance(geometric, Auxiliary):
            return build_multigrid(operator, geometric.otherwise())
        solver = Multigrid(operator, hierarchy(matrix, []), by_lines=by_lines)
        if iterations >= HOPELESS or DEARER * _trial(solver) < iterations:
            return solver
        del solver
    return Multigrid(operator, prolongations, by_lines=by_lines)


def brisk_multigrid(operator: Operator, geometric: Sequence[Sparse]) -> Multigrid | None:
    """Multigrid on nested spaces, if there are some and they serve well."""
    if not geometric or isinstance(geometric, Algebraic | Auxiliary):
        return None
    solver = Multigrid(operator, hierarchy(operator, geometric))
    return solver if _is_even(operator) or _trial(solver) <= BRISK / 2 else None


def hierarchy(finest: Operator | Sparse, geometric: Sequence[Sparse]) -> list[Sparse]:
    """Prolongations, finest first, down to a level that is small enough to solve directly.

    An operator is taken with k = 1. Matrices are formed only if aggregation needs them.
    """
    prolongations: list[Sparse] = []
    matrix, formed, known = finest, 0, iter(geometric)
    size = finest.size if isinstance(finest, Operator) else finest.shape[0]
    while size > COARSEST_SIZE:
        prolongation = next(known, None)
        if prolongation is None:
            if isinstance(matrix, Operator):
                matrix = matrix.matrix(np.ones(matrix.coefficients))
            for step in prolongations[formed:]:
                matrix = step.T.tocsr() @ (matrix @ step)
            prolongation, formed = _smoothed_aggregation(matrix), len(prolongations)
        prolongation = scipy.sparse.csr_array(prolongation)
        if prolongation.shape[0] != size:
            raise ValueError(f"a prolongation has {prolongation.shape[0]} rows, not {size}")
        # A coarse unknown that reaches no fine one would make the coarse matrix singular.
        reaches = np.bincount(prolongation.indices, abs(prolongation.data), prolongation.shape[1]) > 0
        prolongations.append(prolongation if reaches.all() else prolongation[:, reaches])
        size = int(reaches.sum())
    return prolongations


def _is_even(operator: Operator) -> bool:
    """Whether, with k = 1, it is like a grid of well-shaped cells in one rock, which nested spaces suit."""
    couplings = -np.delete(
        operator.assembly @ np.ones(operator.coefficients), operator.pattern.starts[1:] - 1
    )
    return bool(couplings.max(initial=0) < EVEN * couplings.min(initial=np.inf))


def through_cells(faces: Ints, matrices: Floats, free: Ints) -> list[Sparse]:
    """Prolongations for a hybridised system, from each cell's faces (or −1) and its matrix over them.

    The first takes a face's value from its two cells, each by its conductance. Aggregation then works
    on the cells' two-point scheme. It shows jumps and anisotropy plainly, which the faces' own matrix,
    with its positive couplings, does not: on SPE10 that takes 25 iterations in place of 65.
    """
    used = faces >= 0
    conductances = np.einsum("cii->ci", matrices)[used]
    links = scipy.sparse.csr_array((conductances, (faces[used], used.nonzero()[0])))
    means = (scipy.sparse.diags_array(1 / links.sum(axis=1)) @ links)[free]
    two_point = scipy.sparse.diags_array(links.sum(axis=0)) - links[free].T @ means
    # A cell whose faces are all fixed would make the next level singular.
    reached = np.flatnonzero(np.diff(means.tocsc().indptr))
    return Algebraic([means[:, reached], *hierarchy(two_point.tocsr()[reached][:, reached], [])])


def for_pyamg(matrix: Sparse) -> Sparse:
    """It takes 32-bit indices only."""
    matrix = scipy.sparse.csr_array(matrix)
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return scipy.sparse.csr_array(parts, shape=matrix.shape)


def _smoothed_aggregation(matrix: Sparse) -> Sparse:
    """One prolongation by the method of Vaněk, Mandel and Brezina (1996)."""
    # Most runs never need pyamg, which is slow to import.
    import pyamg

    matrix = for_pyamg(matrix).copy()
    matrix.sort_indices()
    strong = pyamg.strength.classical_strength_of_connection(matrix, theta=STRENGTH, norm="min").astype(bool)
    strong = strong + strong.T
    aggregates = pyamg.aggregation.standard_aggregation(strong)[0].astype(np.float64)
    # Weak couplings go to the diagonal, so that constants survive the smoothing. pyamg's own filter
    # just drops them, and then iterations grow with the mesh.
    filtered = matrix.multiply(strong)
    filtered = filtered + scipy.sparse.diags_array((matrix - filtered).sum(axis=1))
    # Gershgorin's bound stands in for an eigenvalue estimate, whose random start would differ by rank.
    bounds = abs(filtered).sum(axis=1)
    damping = scipy.sparse.diags_array(4 / 3 / np.where(bounds > 0, bounds, 1))
    return aggregates - damping @ (filtered @ aggregates)


def _trial(solver: Multigrid, most: int = HOPELESS) -> int:
    """The iterations that a white load takes with k = 1, or HOPELESS if that is over `most`."""
    trial = solver.with_one_coefficient()
    trial.iteration_limit, trial.tolerance = most, TRIAL_TOLERANCE
    solution = trial.attempt(np.ones((1, 1, LANES)), normals(0, 0, 0, 1, solver.operator.size))
    return HOPELESS if solution.failed.any() else solution.iterations // LANES

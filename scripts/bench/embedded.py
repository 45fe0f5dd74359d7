"""Benchmarks of random geometry, in this process."""

import time
import timeit
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from target import Target

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.shapes import HEXAHEDRON, QUADRILATERAL
from mlmcuq.methods.cut_cells.model import PHASES, EmbeddedModel
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import ShapeInput
from mlmcuq.quantities.mean import Mean
from mlmcuq.report.document import Table, number
from mlmcuq.solvers.petsc import petsc

RADIUS = {"R": {"distribution": "truncated_normal", "mean": 0.3, "sd": 0.025, "min": 0.2, "max": 0.4}}
POISSON = {"source": 4, "dirichlet": {"embedded": 0}}
SHAPES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "circle": ({"parameters": RADIUS, "level_set": "circle(0.5, 0.5, R)"}, POISSON),
    "sphere": ({"parameters": RADIUS, "level_set": "sphere(0.5, 0.5, 0.5, R)"}, POISSON),
    "plate": (
        {"parameters": RADIUS, "level_set": "-union(circle(R, 0.73, 0.22), circle(0.5, 0.27, 0.22))"},
        {"dirichlet": {"xmin": 0, "xmax": 1}},
    ),
    "popcorn": ({"level_set": "popcorn()"}, POISSON),
}
QUANTITIES = {"whole": Mean()}
MOST_ITERATIONS = 5000


def cutting(output: Path) -> Iterator[Table | Target]:
    """The popcorn has no target: it fills little of its box, so its solves are those of a coarser mesh."""
    rows = []
    cases = [
        ("circle", 2, 128),
        ("circle", 2, 256),
        ("circle", 2, 512),
        ("plate", 2, 128),
        ("popcorn", 2, 128),
    ]
    for name, dimension, cells in [*cases, ("sphere", 3, 32), ("sphere", 3, 64), ("popcorn", 3, 32)]:
        count = 16 if cells**dimension < 50_000 else 2
        half, _, parameters = _study(name, dimension, cells, count)
        best = np.min([list(half.sample(parameters).seconds.values()) for _ in range(3)], axis=0) / count
        label, seconds = f"{name}, {_size(cells, dimension)}", dict(zip(PHASES, best, strict=True))
        ratio = (seconds["cutting"] + seconds["assembly"]) / seconds["solve"]
        rows.append([label, half.solver, *(number(1e3 * value, 3) for value in best), number(ratio, 2)])
        if name != "popcorn":
            yield Target(f"cutting and assembly over the solve: {label}", ratio, most=1)
    yield Table("Embedded samples, in ms", ["", "solver", *PHASES, "cutting and assembly / solve"], rows)


def coarse_cut(output: Path) -> Iterator[Table | Target]:
    """From normals to the circle's two means, against assemblers and a solver that are built once."""
    import firedrake as fd
    from firedrake.assemble import get_assembler

    from mlmcuq.spaces.settings import best_solver
    from mlmcuq.spaces.with_firedrake import linear_solver

    space = fd.FunctionSpace(fd.UnitSquareMesh(8, 8, quadrilateral=True), "CG", 1)
    p, v, given = fd.TrialFunction(space), fd.TestFunction(space), fd.DirichletBC(space, 0, "on_boundary")
    assemblers = [get_assembler(form * fd.dx, bcs=given) for form in (fd.dot(fd.grad(p), fd.grad(v)), 4 * v)]
    matrix, load = (assembler.assemble() for assembler in assemblers)
    solver, solution = linear_solver(matrix.petscmat, best_solver(49, 2)), matrix.petscmat.createVecRight()

    def plain() -> None:
        for _ in range(100):
            for assembler, tensor in zip(assemblers, (matrix, load), strict=True):
                assembler.assemble(tensor=tensor)
            with load.dat.vec_ro as right:
                solver.solve(right, solution)

    centre = Mean.model_validate({"box": {"origin": [0.375, 0.375], "size": [0.25, 0.25]}})
    half, sampler, _ = _study("circle", 2, 8, LANES, QUANTITIES | {"centre": centre})

    def ours() -> None:
        half.sample(sampler.at_points(kernels.normals(0, 0, 0, 4000 // LANES, sampler.noise_size)))

    rounds = [
        [timeit.timeit(run, number=1, timer=time.process_time) for run in (ours, plain)] for _ in range(7)
    ]
    seconds = np.min(rounds, axis=0) / [4000, 100]
    yield Table(
        "One sample on 8 × 8", ["µs, cut", "µs, Firedrake, uncut"], [[number(1e6 * s, 3) for s in seconds]]
    )
    yield Target("cut 8 × 8 sample, times Firedrake uncut", seconds[1] / seconds[0], least=20)


def popcorn(output: Path) -> Iterator[Table]:
    """The paper's figures 6 and 7: conjugate gradients with no preconditioner, to a residual of 1e-8."""
    rows = []
    for dimension, sizes, count in ((2, (8, 16, 32, 64, 128), 200), (3, (8, 16, 32, 64), 48)):
        for cells in sizes:
            rows.append([_size(cells, dimension), str(count)])
            for aggregation in (True, False):
                half, _, parameters = _study("popcorn", dimension, cells, count, aggregation=aggregation)
                steps = np.array([_iterations(half, row) for row in parameters])
                rows[-1] += [str(steps.min()), f"{steps.mean():.0f}", str(steps.max())]
            rows[-1].append(str((steps == MOST_ITERATIONS).sum()))
    columns = [f"{kind}: {figure}" for kind in ("with", "without") for figure in ("least", "mean", "most")]
    title = "CG iterations on the popcorn, with and without aggregation"
    yield Table(title, ["cells", "samples", *columns, f"stopped at {MOST_ITERATIONS}"], rows)


def _study(
    name: str, dimension: int, cells: int, count: int, quantities: dict[str, Mean] = QUANTITIES, **keys: bool
) -> tuple[EmbeddedModel, ShapeInput, Floats]:
    geometry, model = Geometry(**SHAPES[name][0]), Embedded(**SHAPES[name][1], **keys)
    cube = QUADRILATERAL if dimension == 2 else HEXAHEDRON
    level = Level(RefinedMeshes.of_box(cube, [1.0] * dimension, [cells] * dimension, [0.0] * dimension), 0, 1)
    sampler = ShapeInput(geometry, dimension)
    parameters = sampler.at_points(kernels.normals(0, 0, 0, -(-count // LANES), sampler.noise_size))[:count]
    return EmbeddedModel(model, geometry, quantities, level), sampler, parameters


def _iterations(half: EmbeddedModel, parameters: Floats) -> int:
    system, library = half.system(parameters[None]), petsc()
    if not len(system.load):
        return 0
    rows = system.matrix.sorted_indices()
    matrix = library.Mat().createAIJ(
        rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=library.COMM_SELF
    )
    (solution, load), krylov = matrix.createVecs(), library.KSP().create(library.COMM_SELF)
    load.array[:] = system.load
    krylov.setOperators(matrix)
    krylov.setType("cg")
    krylov.getPC().setType("none")
    krylov.setTolerances(rtol=1e-8, atol=0, divtol=1e30, max_it=MOST_ITERATIONS)
    krylov.solve(load, solution)
    steps = krylov.getIterationNumber() if krylov.getConvergedReason() > 0 else MOST_ITERATIONS
    for part in (krylov, matrix, solution, load):
        part.destroy()
    return steps


def _size(cells: int, dimension: int) -> str:
    return f"{cells}{'²³'[dimension - 2]}"

"""The kernels' shares of what one core of this machine can do, as peaks.c measures it."""

import ctypes
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from apart import apart, least_seconds, simulation

from mlmcuq import kernels
from mlmcuq.arrays import LANES
from mlmcuq.inputs.matern.axis import Axis
from mlmcuq.kernels.build import FLAGS, SOURCES
from mlmcuq.report.document import Table, number, percent
from mlmcuq.solvers import Operator
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.hierarchy import hierarchy
from mlmcuq.solvers.multigrid import Multigrid

VECTOR = 8 * LANES
# How often cycle.h reads or writes a vector in an iteration: in the cycle on each level, and in CG.
# One of floats counts as half.
CYCLE_PASSES, CG_PASSES = 5, 8.5


def kernel_shares(output: Path) -> Iterator[Table]:
    yield Table("Kernels, on the 2D flow cell's levels", ["", "rate", "unit", "of the peak"], apart(_rows))


def _rows() -> list[list[str]]:
    arithmetic, bandwidth = _peaks()
    hierarchy = simulation("flow-cell", ()).hierarchy
    operations = {"Peak arithmetic": arithmetic, "Transform to 767 modes": _transform(767)}
    for level in (0, 2, 4):
        operator, _ = _problem(hierarchy, level)
        operations[f"Cholesky, {operator.size:,} unknowns"] = _cholesky(operator)
    operator, prolongations = _problem(hierarchy, 6)
    streams = {
        "Peak bandwidth": bandwidth,
        f"Multigrid CG, {operator.size:,} unknowns": _multigrid(operator, prolongations),
    }
    return [
        [name, number(rate / 1e9), unit, percent(rate / peak)]
        for rates, unit, peak in ((operations, "GFLOP/s", arithmetic), (streams, "GB/s", bandwidth))
        for name, rate in rates.items()
    ]


def _peaks() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_suffix(".c"), f"{folder}/peaks.so"
        subprocess.run(["cc", *FLAGS, "-march=native", "-I", SOURCES, source, "-o", built], check=True)
        library = ctypes.CDLL(built)
    arrays = kernels.empty(3, 2**21)
    arrays[:] = 1
    x, y, z = (ctypes.c_void_p(array.ctypes.data) for array in arrays)

    def rate(function: Any, *arguments: Any) -> float:
        function.restype = ctypes.c_int64
        return function(*arguments) / least_seconds(lambda: function(*arguments), repeats=8)

    return (
        rate(library.arithmetic, ctypes.c_int64(10**7), ctypes.c_double(0.5), x),
        rate(library.stream, ctypes.c_int64(arrays[0].size), x, y, z),
    )


def _problem(hierarchy: Any, index: int) -> tuple[Operator, list[Any]]:
    level = hierarchy.levels[index]
    system = hierarchy.equation.system(level, hierarchy.equation.domain(level))
    unknowns = np.full(system.size, -1)
    unknowns[system.free] = np.arange(len(system.free))
    operator = Operator.from_elements(len(system.free), unknowns[system.nodes], system.tensors)
    return operator, system.prolongations(level.meshes.prolongations(level.refinements))


def _inputs(operator: Operator, blocks: int) -> tuple[Any, Any]:
    return np.ones((blocks, operator.coefficients, LANES)), kernels.normals(0, 0, 0, blocks, operator.size)


def _transform(size: int) -> float:
    """Folding leaves a multiplication and an addition for half of the matrix's entries."""
    modes = Axis(np.linspace(0, 1, size + 2), 1).modes(slice(None)).to_modes(sp.eye_array(size, format="csr"))
    lanes = kernels.normals(0, 0, 0, 1, size**2)
    return LANES * size**3 / least_seconds(lambda: modes.along(lanes, (size, size), 1))


def _cholesky(operator: Operator) -> float:
    """Assembly, the factorisation and both substitutions."""
    elimination, blocks = Elimination.by_nested_dissection(operator.pattern), 1 + 2**13 // operator.size
    solver, inputs = Cholesky(operator, elimination), _inputs(operator, blocks)
    operations = 2 * (operator.assembly.nnz + elimination.work + 2 * elimination.fill)
    return blocks * LANES * operations / least_seconds(lambda: solver.attempt(*inputs), repeats=20)


def _multigrid(operator: Operator, geometric: list[Any]) -> float:
    """Of the iterations alone, counting each array once for each pass over it."""
    prolongations = hierarchy(operator.matrix(np.ones(operator.coefficients)), geometric)
    pattern = operator.pattern
    vectors = pattern.entries + CG_PASSES * pattern.size
    for prolongation in prolongations:
        vectors += pattern.entries + CYCLE_PASSES * pattern.size
        pattern = pattern.coarsened(prolongation)
    solver, inputs, seconds = Multigrid(operator, prolongations), _inputs(operator, 1), []
    solver.tolerance = 0.0
    for solver.iteration_limit in (1, 11):
        seconds.append(least_seconds(lambda: solver.attempt(*inputs), repeats=2))
    return 10 * VECTOR * vectors / (seconds[1] - seconds[0])

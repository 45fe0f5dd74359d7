"""Matérn fields alone, beside Firedrake's `AutoregressiveCovariance` and GSTools.

All three sample ν = 1, variance 1 and range 0.3 at the vertices of the unit square's mesh, normals included.
Only ours pads the square. Firedrake's variance is too high near the sides for want of that.
"""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from apart import ENOUGH_SECONDS, apart

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.embedding import Embedding, default_gaps
from mlmcuq.inputs.matern.sampler import SpdeSampler
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.shapes import TRIANGLE
from mlmcuq.parallel.machine import keep_freed_memory
from mlmcuq.report.document import Table, amount, number

KAPPA = math.sqrt(8) / 0.3
Draw = Callable[[int], Floats]
"""From a count of the calls to some samples' values."""


def field_samples(output: Path) -> Iterator[Table]:
    columns = ["vertices", "sampler", "ms a sample", "times ours", "samples", "their mean square"]
    yield Table("One Matérn field on the unit square", columns, apart(_rows))


def _rows() -> list[list[str]]:
    keep_freed_memory()
    rows = []
    for cells in (16, 64, 256):
        vertices, makers = (cells + 1) ** 2, {"ours": _ours, "Firedrake": _firedrake, "GSTools": _gstools}
        timed = {name: _timed(make(cells), vertices) for name, make in makers.items()}
        for name, (seconds, samples, square) in timed.items():
            figures = (
                amount(1e3 * seconds),
                amount(seconds / timed["ours"][0]),
                f"{samples:,}",
                number(square, 2),
            )
            rows.append([f"{vertices:,}", name, *figures])
    return rows


def _timed(draw: Draw, vertices: int) -> tuple[float, int, float]:
    """The seconds of a sample, how many were timed, and the mean of the values' squares."""
    draw(0)
    seconds, squares, samples = 0.0, [], 0
    while seconds < ENOUGH_SECONDS:
        started = time.perf_counter()
        values = draw(1 + len(squares))
        seconds += time.perf_counter() - started
        samples += values.size // vertices
        squares.append(np.square(values).mean())
    return seconds / samples, samples, float(np.mean(squares))


def _ours(cells: int) -> Draw:
    level = Level(RefinedMeshes.of_box(TRIANGLE, [1, 1], [cells] * 2, [0, 0]), 0, 1)
    law = Matern(1.0, 1.0, 0.0, (KAPPA,) * 2)
    box = Embedding(law, np.zeros(2), np.ones(2), default_gaps(law), level)
    axes = [Axis(ticks, 1) for ticks in box.ticks(level)]
    field = GridField(law, axes, *interpolation(axes, box.scaled(level.mesh.points)))
    sampler = SpdeSampler([field])
    blocks = 1 + 2**13 // sampler.noise_size
    return lambda call: sampler(kernels.normals(0, 0, call * blocks * LANES, blocks, sampler.noise_size))[0]


def _firedrake(cells: int) -> Draw:
    """Two steps give ν = 1. Its own scaling needs ν > 1, so it is given the form and the weight."""
    import firedrake as fd
    from firedrake.adjoint.covariance_operator import AutoregressiveCovariance, WhiteNoiseGenerator

    from mlmcuq.spaces.settings import SETTINGS

    space = fd.FunctionSpace(fd.UnitSquareMesh(cells, cells), "Lagrange", 1)
    u, v, field = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    covariance = AutoregressiveCovariance(
        space,
        L=1 / KAPPA,
        m=2,
        rng=WhiteNoiseGenerator(space, seed=0),
        form=(u * v + fd.inner(fd.grad(u), fd.grad(v)) / KAPPA**2) * fd.dx,
        weight=fd.Constant(math.sqrt(4 * math.pi) / KAPPA),
        solver_parameters=SETTINGS["cholesky"],
    )
    return lambda call: covariance.sample(tensor=field).dat.data_ro


def _gstools(cells: int) -> Draw:
    """By its default, a sum of 1,000 random waves, on one thread."""
    import gstools

    gstools.config.NUM_THREADS = 1
    field = gstools.SRF(gstools.Matern(dim=2, var=1, len_scale=1 / KAPPA, nu=1))
    return lambda call: field.structured([np.linspace(0, 1, cells + 1)] * 2, seed=call)

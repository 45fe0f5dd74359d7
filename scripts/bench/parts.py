"""Benchmarks of single parts, in this process."""

import time
import timeit
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from target import Target

from mlmcuq import kernels
from mlmcuq.arrays import LANES
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.sampler import SpdeSampler
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.overlaps import overlaps
from mlmcuq.meshes.shapes import HEXAHEDRON, TETRAHEDRON, Shape
from mlmcuq.report.document import Table, number


def realisation(output: Path) -> Iterator[Table | Target]:
    """On a box of 40³ cells with a correlation length of 0.3 sides. The normals are counted in."""
    from mlmcuq.inputs.matern.with_firedrake import (
        FiredrakeMixedField,  # this starts MPI, which commands must not inherit
    )

    size, axes = 40**3, [CellAxis(np.linspace(0, 1 / 0.3, 41))] * 3
    common = Matern(0.5, 1.0, 0.0, (1.0,) * 3), axes, [slice(None)] * 3, sp.eye_array(size)
    fields, seconds = [], []
    for field in (GridField(*common), FiredrakeMixedField(*common, np.ones(size))):
        sampler = SpdeSampler([field])
        for _ in range(2):  # the first compiles, and sets the solver up
            started = time.perf_counter()
            (values,) = sampler(kernels.normals(0, 0, 0, 1, size))
        seconds.append((time.perf_counter() - started) / LANES)
        fields.append(values)
    rows = [[*(number(1e3 * time, 4) for time in seconds), number(np.abs(fields[0] - fields[1]).max(), 2)]]
    yield Table("One 40³ realisation", ["ms, cosines", "ms, hybridisation", "largest difference"], rows)
    yield Target("40³ realisation, times hybridisation", seconds[1] / seconds[0], least=100)


def projection(output: Path) -> Iterator[Target]:
    for shape in (TETRAHEDRON, HEXAHEDRON):
        small, large = (_projection_seconds(shape, [24, 24, layers]) for layers in (12, 120))
        yield Target(f"projection set-up, 10 times the cells ({shape.name})", large / small, most=13)


def _projection_seconds(shape: Shape, cells: list[int]) -> float:
    mesh = box_mesh(shape, cells, cells, [0.0] * 3)
    mesh = replace(
        mesh, points=mesh.points + np.random.default_rng(0).uniform(-0.15, 0.15, mesh.points.shape)
    )
    ticks = [np.linspace(-0.5, count + 0.7, count + 1) for count in cells]
    return min(timeit.repeat(lambda: overlaps(mesh, ticks), number=1, repeat=3))

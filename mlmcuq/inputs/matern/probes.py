"""Measurements of the random field itself, which `mlmc diagnose` treats like other quantities."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.stats import qmc

from mlmcuq.arrays import Floats, Lanes, Sparse, as_rows
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.inputs.matern.input import is_stationary
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.spde import GridField, Kronecker, SpdeSampler
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.pipeline import Simulation
from mlmcuq.study.plan import Plan

NORM = "field: mean square"
LAGS = (0.25, 0.5, 1.0)
"""In ranges, or in lengths of the bounding box if that is shorter."""
PAIRS = 128


def lags(embedding: Embedding) -> Floats:
    """Offsets (lags, dimension) along each axis in turn."""
    reach = np.minimum(embedding.matern.ranges, 0.9 * (embedding.high - embedding.low))
    return np.array([share * offset for offset in np.diag(reach) for share in LAGS])


def expectations(plan: Plan) -> dict[str, float]:
    """Each probe's name and exact mean."""
    # The finer levels of agglomerates share a grid, so no correction shows that grid's error.
    if plan.config.levels.kind == "agglomerate":
        return {}
    if not (embedding := plan.embedding) or not is_stationary(plan.config.sampler):
        return {}
    axes, matern = plan.levels[0].meshes.mesh(0).axes, embedding.matern
    names = (f"field: covariance at Δ{axes[lag.argmax()]} = {lag.max():.3g}" for lag in lags(embedding))
    return {NORM: matern.variance} | dict(
        zip(names, matern.covariance(lags(embedding)).tolist(), strict=True)
    )


class ProbedSimulation(Simulation):
    """Adds ‖θ − mean‖² over the bounding box's volume, and products of θ − mean at pairs of points."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.names = [*plan.names, *expectations(plan)]
        self._probes: dict[int, tuple[SpdeSampler, list[Kronecker]]] = {}

    def prepare(self, level: int, group: RankGroup = SERIAL) -> Floats:
        seconds = super().prepare(level, group)
        if (embedding := self.plan.embedding) and expectations(self.plan):
            lengths, offsets = embedding.scaled(embedding.high), lags(embedding) * embedding.matern.kappas
            spread = qmc.Halton(len(lengths), scramble=False).random(PAIRS + 1)[1:]
            starts = spread * (lengths - offsets)[:, None]
            points = np.vstack([*starts, *(starts + offsets[:, None])])
            fields, norms = [], []
            for axes in (half.field.axes for half in self.halves(level) if half.field):
                fields.append(GridField(embedding.matern, axes, [slice(None)] * len(axes), _at(axes, points)))
                norms.append(Kronecker([*map(_norm_factor, axes, lengths)]))
            self._probes[level] = self.builder.coupled(fields), norms
        return seconds

    def probe(self, level: int, normals: Lanes, rows: Floats) -> None:
        if not (matern := self.plan.matern) or level not in self._probes:
            return
        sampler, norms = self._probes[level]
        first = len(self.plan.names)
        for half, nodal, norm, row in zip(
            sampler.halves, sampler.on_grids(normals), norms, rows, strict=False
        ):
            row[:, first] = matern.amplitude**2 * np.square(norm @ nodal).sum(axis=1).ravel()
            pairs = (half.at_points(nodal) - matern.mean).reshape(len(nodal), 2, -1, PAIRS, nodal.shape[2])
            row[:, first + 1 :] = as_rows(pairs.prod(axis=1).mean(axis=2))


def _at(axes: Sequence[Axis | CellAxis], points: Floats) -> Sparse:
    """From the whole grid to the points. Cells' values are joined linearly between their centres."""
    nodal = [
        axis if isinstance(axis, Axis) else Axis(np.hstack([axis.ticks[0], axis.centres, axis.ticks[-1]]), 1)
        for axis in axes
    ]
    if isinstance(axes[0], CellAxis):
        points = np.clip(points, *np.transpose([axis.ticks[[1, -2]] for axis in nodal]))
    window, matrix = interpolation(nodal, points)
    grid = np.arange(math.prod(axis.size for axis in axes))
    columns = grid.reshape([axis.size for axis in axes])[tuple(window)].ravel()
    return sp.csr_array((matrix.data, columns[matrix.indices], matrix.indptr), shape=(len(points), len(grid)))


def _norm_factor(axis: Axis | CellAxis, length: float) -> Sparse:
    """E such that ‖E u‖² is the mean of u² from 0 to length, by Gauss's rule on each cell."""
    inside = (axis.ticks[:-1] >= 0) & (axis.ticks[1:] <= length * (1 + 1e-12))
    if isinstance(axis, CellAxis):
        return sp.diags_array(np.sqrt(axis.widths / length), format="csr")[inside]
    points, weights = np.polynomial.legendre.leggauss(axis.degree + 1)
    halves = np.diff(axis.ticks)[inside, None] / 2
    values = _at([axis], (axis.ticks[:-1][inside, None] + halves * (points + 1)).reshape(-1, 1))
    return values * np.sqrt(halves * weights / length).reshape(-1, 1)

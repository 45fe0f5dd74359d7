"""Measurements of the random field itself, which `mlmc diagnose` treats like other quantities."""

import math

import numpy as np
from scipy.stats import qmc

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.samplers.axis import Axis, interpolation
from mlmcuq.samplers.embedding import Embedding
from mlmcuq.samplers.spde import GridField, Kronecker, SpdeSampler
from mlmcuq.study.plan import Plan
from mlmcuq.study.simulation import Simulation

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
    if not (embedding := plan.embedding):
        return {}
    axes, matern = plan.levels[0].family.mesh(0).axes, embedding.matern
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

    def prepare(self, level: int) -> tuple[str, Floats]:
        prepared = super().prepare(level)
        if embedding := self.plan.embedding:
            lengths, offsets = embedding.scaled(embedding.high), lags(embedding) * embedding.matern.kappas
            spread = qmc.Halton(len(lengths), scramble=False).random(PAIRS + 1)[1:]
            starts = spread * (lengths - offsets)[:, None]
            # With the two corners, the window is the whole bounding box.
            points = np.vstack([*starts, *(starts + offsets[:, None]), 1e-9 * lengths, (1 - 1e-9) * lengths])
            grids = [half.field.axes for half in self.halves(level) if half.field]
            sampler = SpdeSampler([GridField(embedding.matern, axes, points) for axes in grids])
            self._probes[level] = sampler, [Kronecker([*map(_norm_factor, axes, lengths)]) for axes in grids]
        return prepared

    def probe(self, level: int, normals: Lanes, rows: Floats) -> None:
        if not (matern := self.plan.matern):
            return
        sampler, norms = self._probes[level]
        first = len(self.plan.names)
        for half, nodal, norm, row in zip(sampler.halves, sampler.nodal(normals), norms, rows, strict=False):
            row[:, first] = matern.amplitude**2 * np.square(norm @ nodal).sum(axis=1).ravel()
            pairs = (half.at_points(nodal)[:, :-2] - matern.mean).reshape(
                len(nodal), 2, -1, PAIRS, nodal.shape[2]
            )
            row[:, first + 1 :] = pairs.prod(axis=1).mean(axis=2).swapaxes(1, 2).reshape(len(row), -1)


def _norm_factor(axis: Axis, length: float) -> Floats:
    """E such that ‖E u‖² is the mean of u² from 0 to length, by Gauss's rule on each cell."""
    ticks = axis.ticks[(axis.ticks >= 0) & (axis.ticks <= length * (1 + 1e-12))]
    points, weights = np.polynomial.legendre.leggauss(axis.degree + 1)
    halves = np.diff(ticks)[:, None] / 2
    values = interpolation([axis], (ticks[:-1, None] + halves * (points + 1)).reshape(-1, 1))[1]
    return values * np.sqrt(halves * weights).reshape(-1, 1) / math.sqrt(length)

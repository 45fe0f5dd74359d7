"""Measurements of the random field itself, which `mlmc diagnose` treats like other quantities."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes, Sparse, as_rows
from mlmcuq.inputs.matern.axis import Axis
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.sampler import SpdeSampler
from mlmcuq.inputs.matern.spde import GridField, Kronecker
from mlmcuq.inputs.matern.windows import from_grid

NORM = "field: mean square"
LAGS = (0.25, 0.5, 1.0)
"""In ranges, or in lengths of the bounding box if that is shorter."""
PAIRS = 128


def lags(embedding: Embedding) -> Floats:
    """Offsets (lags, dimension) along each of the frame's axes in turn."""
    reach = np.minimum(embedding.matern.ranges, 0.9 * (embedding.high - embedding.low))
    return np.array([share * offset for offset in np.diag(reach) for share in LAGS])


def expectations(embedding: Embedding) -> dict[str, float]:
    """Each probe's name and exact mean."""
    axes, matern = embedding.first.meshes.mesh(0).axes, embedding.matern
    offsets = matern.frame.undone(lags(embedding))
    parts = (
        [f"Δ{axis} = {step:.3g}" for axis, step in zip(axes, lag, strict=True) if abs(step) > 1e-9 * size]
        for lag, size in zip(offsets, np.abs(offsets).max(axis=1), strict=True)
    )
    names = (f"field: covariance at {', '.join(steps)}" for steps in parts)
    return {NORM: matern.variance} | dict(zip(names, matern.covariance(offsets).tolist(), strict=True))


class Probe:
    """Gives ‖θ − mean‖² over the bounding box's volume, and products of θ − mean at pairs of points."""

    def __init__(self, embedding: Embedding, fields: Sequence[GridField]) -> None:
        from scipy.stats import qmc  # slow to import

        lengths, offsets = embedding.lengths, lags(embedding) * embedding.matern.kappas
        starts = qmc.Halton(len(lengths), scramble=False).random(PAIRS + 1)[1:] * (lengths - offsets)[:, None]
        points, grids = np.vstack([*starts, *(starts + offsets[:, None])]), [field.axes for field in fields]
        self._matern, whole = embedding.matern, [slice(None)] * len(lengths)
        self._sampler = SpdeSampler(
            [GridField(self._matern, axes, whole, from_grid(axes, points)) for axes in grids]
        )
        self._norms = [Kronecker([*map(_norm_factor, axes, lengths)]) for axes in grids]

    def __call__(self, normals: Lanes) -> list[Floats]:
        matern, found = self._matern, []
        for field, nodal, norm in zip(
            self._sampler.fields, self._sampler.on_grids(normals), self._norms, strict=True
        ):
            square = matern.amplitude**2 * np.square(norm @ nodal).sum(axis=1).ravel()
            pairs = (field.at_points(nodal) - matern.mean).reshape(len(nodal), 2, -1, PAIRS, nodal.shape[2])
            found.append(np.column_stack([square, as_rows(pairs.prod(axis=1).mean(axis=2))]))
        return found


def _norm_factor(axis: Axis | CellAxis, length: float) -> Sparse:
    """E such that ‖E u‖² is the mean of u² from 0 to length, by Gauss's rule on each cell."""
    inside = (axis.ticks[:-1] >= 0) & (axis.ticks[1:] <= length * (1 + 1e-12))
    if isinstance(axis, CellAxis):
        return sp.diags_array(np.sqrt(axis.widths / length), format="csr")[inside]
    points, weights = np.polynomial.legendre.leggauss(axis.degree + 1)
    halves = np.diff(axis.ticks)[inside, None] / 2
    values = from_grid([axis], (axis.ticks[:-1][inside, None] + halves * (points + 1)).reshape(-1, 1))
    return values * np.sqrt(halves * weights / length).reshape(-1, 1)

"""The covariances between a level's sites and the measurements, as a matrix that is quick to apply.

With many measurements the sites are cut into tiles. Seen from a tile, the distant measurements' covariances
are smooth, and all follow from those of a few: an interpolative decomposition. So time and memory for each
site hardly grow with the number of measurements.
"""

import numpy as np
import scipy.linalg

from mlmcuq.arrays import Floats, Ints, Lanes
from mlmcuq.core.inputs import Prior
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.pieces import bisection

COLUMNS = {2: 100, 3: 450}
"""By dimension: up to so many measurements the matrix is kept whole, and a tile keeps about so many."""
TILE_SITES, TRIAL_SITES = 2048, {2: 200, 3: 600}
NEAR = 0.25
"""Measurements within so many of a tile's diameters are kept as they are."""
TOLERANCE = 1e-9


def width(prior: Prior, points: Floats) -> int:
    """About how many numbers are kept for each site."""
    return min(len(points), COLUMNS[points.shape[1]]) if prior.rough_within < np.inf else len(points)


class Spreading:
    def __init__(self, prior: Prior, sites: Floats, points: Floats) -> None:
        self._count, self._whole = len(sites), None
        self._tiles: list[tuple[Ints, Floats, Floats]] = []
        if width(prior, points) == len(points) or len(sites) <= TILE_SITES // 4:
            table = np.empty((len(sites), len(points)))
            for first in range(0, len(sites), TILE_SITES):
                table[first : first + TILE_SITES] = prior.covariance(
                    sites[first : first + TILE_SITES], points
                )
            self._whole = LaneMatrix(table)
            return
        tiles = bisection(prior.scaled(sites), -(-len(sites) // TILE_SITES))
        for rows in np.split(np.argsort(tiles, kind="stable"), np.bincount(tiles).cumsum()[:-1]):
            kept, weights = _skeleton(prior, sites[rows], points)
            self._tiles.append((rows, prior.covariance(sites[rows], points[kept]), weights))

    def __matmul__(self, amplitudes: Lanes) -> Lanes:
        if self._whole:
            return self._whole @ amplitudes
        values = np.empty((len(amplitudes), self._count, amplitudes.shape[2]))
        for rows, covariances, weights in self._tiles:
            values[:, rows] = covariances @ (weights @ amplitudes)
        return values

    def transposed(self, slopes: Lanes) -> Lanes:
        if self._whole:
            return self._whole.T @ slopes
        return np.sum(
            [weights.T @ (table.T @ slopes[:, rows]) for rows, table, weights in self._tiles], axis=0
        )


def _skeleton(prior: Prior, sites: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Some of the points, and T with C(sites, points) = C(sites, those) T."""
    inside, places = prior.scaled(sites), prior.scaled(points)
    low, high = inside.min(axis=0), inside.max(axis=0)
    distances = np.linalg.norm(places - places.clip(low, high), axis=1)
    is_near = distances <= NEAR * np.linalg.norm(high - low) + prior.rough_within
    near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
    kept, weights = far, np.eye(0)
    if len(far):
        trial = prior.covariance(sites[_spread(inside, TRIAL_SITES[sites.shape[1]])], points[far])
        triangle, order = scipy.linalg.qr(trial, mode="r", pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > TOLERANCE * prior.variance).sum())
        if 1.5 * rank > len(trial):  # too few trials to vouch for it
            return np.arange(len(points)), np.eye(len(points))
        far, kept = far[order], far[order[:rank]]
        weights = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    joined = np.zeros((len(near) + len(kept), len(points)))
    joined[np.arange(len(near)), near] = 1
    joined[len(near) :, far] = weights
    return np.concatenate([near, kept]), joined


def _spread(points: Floats, count: int) -> Ints:
    """Each is the farthest from those before it, so that they include the corners."""
    columns = np.ascontiguousarray(points.T)
    chosen, distances = [0], np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        np.minimum(distances, np.square(columns - columns[:, chosen[-1], None]).sum(axis=0), out=distances)
        chosen.append(int(distances.argmax()))
    return np.array(chosen)

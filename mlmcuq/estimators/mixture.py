"""Where to sample for a rare event: a mixture of shifted normal laws, and its fit to failures.

Points are (samples, coordinates). A standard normal point that is known to fail lies near one of a few
centres, with at least one for each separate cause of failure.
"""

from dataclasses import dataclass, replace

import numpy as np

from mlmcuq.arrays import Bools, Floats

UNSHIFTED = 0.05
"""The share of samples that stay as they are, so that no weight is over its inverse."""
EVENLY = 0.25
"""The share that all centres get alike, since one that hardly counts on this level may on a finer one."""
COUNTS = 1, 2, 4, 8
"""Of centres, that a fit always tries. It goes on doubling them while that pays."""
MOST_CENTRES = 64
FEWEST_MEMBERS = 5
WIDER = 1.5
"""On the failures' excess variance. Samples understate it, and too little costs far more than too much."""
THRESHOLDS = np.array([0, 1, 1.5, 2, 2.5, 3])


@dataclass(frozen=True)
class Mixture:
    centres: Floats
    masses: Floats
    """Each centre's share of the probability of failure."""
    spreads: Floats
    """The standard deviation of each coordinate about any centre. It is over 1 where failures scatter more
    widely than other samples, as the place of a channel does, and never less."""

    @property
    def shares(self) -> Floats:
        """Of the samples."""
        return (1 - UNSHIFTED - EVENLY) * self.masses + EVENLY / len(self.masses)

    @property
    def distances(self) -> Floats:
        """Of the centres from the origin."""
        return _lengths(self.centres)

    def shifted(self, points: Floats, uniform: Floats) -> Floats:
        """From standard normal points, and a uniform number for each, to points of the mixture."""
        chosen = np.searchsorted(np.cumsum(self.shares), uniform)
        moved = self.spreads * points + self.centres.take(chosen, axis=0, mode="clip")
        return np.where(chosen[:, None] < len(self.centres), moved, points)

    def log_parts(self, points: Floats) -> Floats:
        """(points, centres): the logarithm of each one's part in the density, over the standard one."""
        scaled = points / self.spreads
        common = (points**2 - scaled**2).sum(axis=1, keepdims=True) / 2 - np.log(self.spreads).sum()
        return _log_ratios(scaled, self.centres / self.spreads) + common + np.log(self.shares)

    def weights(self, points: Floats) -> Floats:
        """The standard normal density over the mixture's."""
        total = np.logaddexp.reduce(self.log_parts(points), axis=1)
        return np.exp(-np.logaddexp(total, np.log(UNSHIFTED)))

    def explains(self, points: Floats) -> Bools:
        """Whether each has gone half the way to some centre."""
        return np.asarray((_log_ratios(points, self.centres) >= 0).any(axis=1))


def fitted(points: Floats, noise: float) -> Mixture:
    """To points that scatter about their centres with that variance.

    It has as many centres as best foretell each half of the points from the other.
    """

    def score(count: int) -> float:
        halves = np.array_split(points, 2)
        fits = [_clustered(half, count, noise) for half in halves]
        logs = [
            np.logaddexp.reduce(_log_ratios(half, fit.centres) + np.log(fit.masses), axis=1)
            for half, fit in zip(halves[::-1], fits, strict=True)
        ]
        return float(np.concatenate(logs).mean())

    scores = {count: score(count) for count in COUNTS} if len(points) > 1 else {1: 0.0}
    while 1 < (best := max(scores, key=scores.__getitem__)) == max(scores) < MOST_CENTRES // 2:
        scores[2 * best] = score(2 * best)
    return _clustered(points, best, noise)


def refitted(mixture: Mixture, failures: Floats, weights: Floats) -> Mixture:
    """The cross-entropy method's step, from the mixture's own samples that failed."""
    logs = mixture.log_parts(failures)
    parts = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)) * weights[:, None]
    centres, members = mixture.centres.copy(), np.bincount(logs.argmax(axis=1))
    for index in np.flatnonzero(members >= FEWEST_MEMBERS):
        capped = np.minimum(parts[:, index], np.sort(parts[:, index])[-FEWEST_MEMBERS])
        centres[index] = _centre(failures, capped, 1.0)
    excess = (failures - centres[logs.argmax(axis=1)]) ** 2 - 1
    variances = 1 + WIDER * np.maximum(_centre(excess, weights, 2.0), 0)
    return Mixture(centres, parts.sum(axis=0) / parts.sum(), np.sqrt(variances))


def widened(mixture: Mixture, points: Floats, heaviest: float, noise: float) -> Mixture:
    """With new centres for the points whose weight is over the `heaviest`."""
    left = np.ones(len(points), dtype=bool)
    while len(mixture.centres) < MOST_CENTRES:
        weights = mixture.weights(points)
        if not (left := left & (weights > heaviest)).any():
            break
        near = left & (_cosines(points, points[(weights * left).argmax()]) > 0.3)
        centre = _centre(points, 1.0 * (near if near.any() else left), noise)
        mixture = replace(
            mixture, centres=np.vstack([mixture.centres, centre]), masses=np.append(mixture.masses, 0)
        )
        left[(weights * left).argmax()] = False
    return mixture


def causes(mixture: Mixture) -> Mixture:
    """With the centres merged that lie the same way and about as far out, and the likeliest first."""
    labels, centres, distances = np.full(len(mixture.masses), -1), mixture.centres, mixture.distances
    for index in np.argsort(-mixture.masses, kind="stable"):
        if labels[index] < 0:
            near = (_cosines(centres, centres[index]) > 0.5) & (np.abs(distances - distances[index]) < 1)
            labels[(near | (_lengths(centres - centres[index]) < 2)) & (labels < 0)] = index
    parts = np.array([np.maximum(mixture.masses, 1e-200) * (labels == label) for label in np.unique(labels)])
    parts = parts[np.argsort(-parts.sum(axis=1), kind="stable")]
    return Mixture(parts @ centres / parts.sum(axis=1, keepdims=True), parts.sum(axis=1), mixture.spreads)


def unfound(mixture: Mixture, points: Floats) -> float:
    """The likely share of causes that no search found: by Good and Turing, that of those found only once."""
    merged = causes(mixture)
    finds = np.bincount(_log_ratios(points, merged.centres).argmax(axis=1), minlength=len(merged.masses))
    return float(merged.masses[finds == 1].sum())


def _log_ratios(points: Floats, centres: Floats) -> Floats:
    """Of each centre's density to the standard one. With einsum, a row does not depend on the others."""
    return np.einsum("pc,kc->pk", points, centres) - (centres**2).sum(axis=1) / 2


def _clustered(points: Floats, count: int, noise: float) -> Mixture:
    """By k-means, from points that lie far apart."""
    centres, labels = points.mean(axis=0, keepdims=True), np.full(len(points), -1)
    while True:
        for _ in range(8):
            before, labels = (
                labels,
                np.unique(_log_ratios(points, centres).argmax(axis=1), return_inverse=True)[1],
            )
            centres = np.array([_centre(points, 1.0 * (labels == k), noise) for k in range(labels.max() + 1)])
            if (labels == before).all():
                break
        if (count := count - 1) < 1:
            return Mixture(centres, np.bincount(labels) / len(points), np.ones(points.shape[1]))
        centres = np.vstack([centres, points[_lengths(points - centres[labels]).argmax()]])


def _centre(points: Floats, weights: Floats, noise: float) -> Floats:
    """Their mean, without the coordinates that are only noise: each would multiply the weights' variance.

    This is the non-negative garrote, at the threshold that has the least risk by Stein's estimate.
    """
    weights = weights / weights.sum()
    mean = weights @ points
    squares, limits = np.maximum(mean**2 / (noise * weights @ weights), 1e-30), THRESHOLDS[:, None] ** 2
    risks = np.where(squares > limits, 1 + limits * (limits + 2) / squares, squares - 1).sum(axis=1)
    return mean * np.maximum(1 - limits[risks.argmin()] / squares, 0)


def _lengths(points: Floats) -> Floats:
    return np.sqrt((points**2).sum(axis=-1))


def _cosines(points: Floats, direction: Floats) -> Floats:
    return points @ direction / np.maximum(_lengths(points) * _lengths(direction), 1e-30)

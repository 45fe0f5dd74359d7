"""One quantity's samples in bins, in two passes, with memory that does not grow with their number.

Samples come as (groups, n). Samples of different groups are independent; those of one group need not be.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.estimators.goal import RANDOMISATIONS
from mlmcuq.estimators.quantiles import beside

NODES = 257
PILOT = 16384
"""About so many samples place the nodes, with EXTREMES more at each end."""
EXTREMES = 2048
MOST_ATOMS = 1000
LEAST_ATOM = 0.002
"""Of a quantity that is not discrete: the least probability of a value that counts as an atom."""


@dataclass(frozen=True, eq=False)
class Grid:
    nodes: Floats
    scores: Floats
    """Where each node would lie if the samples were standard normal."""
    depths: Floats
    """The size of the normal score of P(Q ≤ node): at an atom that of its upper end, not of its middle."""
    atoms: Bools
    """The nodes that have a probability of their own."""
    discrete: bool

    @property
    def widths(self) -> Floats:
        """The trapezoid rule's weights."""
        steps = np.diff(self.nodes, prepend=self.nodes[0], append=self.nodes[-1])
        return (steps[:-1] + steps[1:]) / 2

    def score(self, values: Floats) -> Floats:
        return np.interp(values, self.nodes, self.scores)


class Survey:
    """The first pass, over about `expected` samples of all levels. It puts the nodes where they are."""

    def __init__(self, expected: int) -> None:
        self._share, self._count = min(PILOT / expected, 1), 0
        self._pilot: list[Floats] = []
        self._highest = [np.empty(0), np.empty(0)]  # of the samples' negatives, and of the samples

    def add(self, samples: Floats) -> None:
        self._count += samples.size
        self._pilot.append(samples[:, : int(np.ceil(self._share * samples.shape[1]))].copy())
        for side, values in enumerate((-samples.ravel(), samples.ravel())):
            held = self._highest[side]
            values = values[values > held[0]] if len(held) == EXTREMES else values
            self._highest[side] = np.sort(np.concatenate([held, values]))[-EXTREMES:].copy()

    def grid(self) -> Grid:
        pilot = np.sort(np.concatenate([part.ravel() for part in self._pilot]))
        values, weights = self._pooled(pilot)
        ranks = (np.cumsum(weights) - weights / 2) / weights.sum()
        scores = _normal_scores(ranks)
        # Even in normal scores, which follows any tail; and partly even in value, which crosses any gap.
        low, high = np.interp([-3, 3], scores, values)
        places = scores + (2 * (values.clip(low, high) - low) / (high - low) if high > low else 0)
        atoms, discrete = self._atoms(pilot, values)
        between = np.interp(np.linspace(places[0], places[-1], 0 if discrete else NODES), places, values)
        firsts = np.append(atoms, values[0])
        sides = np.append(firsts - beside(firsts), [] if discrete else atoms + beside(atoms))
        nodes = np.unique(np.concatenate([between, atoms, sides[sides < values[-1]], values[[0, -1]]]))
        under = np.append(0, np.cumsum(weights))[np.searchsorted(values, nodes, side="right")]
        depths = np.abs(_normal_scores((under + 0.5) / (weights.sum() + 1)))
        return Grid(nodes, np.interp(nodes, values, scores), depths, np.isin(nodes, atoms), discrete)

    def _pooled(self, pilot: Floats) -> tuple[Floats, Floats]:
        """Distinct values in order, and how many samples each stands for."""
        values, weights = pilot, np.ones(len(pilot))
        if len(pilot) < self._count:
            low, high = -self._highest[0], self._highest[1]
            body = pilot[(pilot >= low[0]) & (pilot <= high[0])]
            values, weights = np.concatenate([body, low, high]), np.ones(len(body) + 2 * EXTREMES)
            weights[: len(body)] = (self._count - 2 * EXTREMES) / max(len(body), 1)
        values, places = np.unique(values, return_inverse=True)
        return values, np.bincount(places, weights).astype(float)

    def _atoms(self, pilot: Floats, distinct: Floats) -> tuple[Floats, bool]:
        """Values that independent samples share, and whether nearly all samples take such values.

        A repeat within a group proves nothing, since a chain repeats itself at each rejection.
        """
        values, counts = np.unique(pilot, return_counts=True)
        if counts.max() == 1:
            return values[:0], False
        seen = np.zeros((RANDOMISATIONS, len(values)), dtype=bool)
        for part in self._pilot:
            seen[_groups(part), np.searchsorted(values, part)] = True
        shared = seen.sum(axis=0) > 1
        if counts[shared].sum() > 0.98 * len(pilot) and len(distinct) <= MOST_ATOMS:
            return distinct, True
        return values[shared & (counts >= max(3, LEAST_ATOM * len(pilot)))], False


class Bins:
    """The second pass, over one level: its fine halves count for, and its coarse halves against."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.sizes = np.zeros(RANDOMISATIONS)
        self.counts = np.zeros((RANDOMISATIONS, len(grid.nodes)))
        """Of each group's samples over the node before and up to each node."""
        self._shortfalls = np.zeros_like(self.counts)
        self.gaps = np.zeros(1)
        """How far apart some samples' halves are, in normal scores."""

    def add(self, fine: Floats, coarse: Floats | None = None) -> None:
        nodes, groups = self.grid.nodes, _groups(fine)
        if coarse is not None and not self.sizes.any():
            self.gaps = np.abs(self.grid.score(fine[:, :64]) - self.grid.score(coarse[:, :64]))
        self.sizes += fine.shape[1] * np.bincount(groups.ravel(), minlength=RANDOMISATIONS)
        inverse_steps = 1 / np.diff(nodes, prepend=-np.inf)
        for sign, half in [(1, fine)] if coarse is None else [(1, fine), (-1, coarse)]:
            values = np.sort(half, axis=1)  # which speeds the search by more than it costs
            bins = np.searchsorted(nodes, values)
            places = (bins + len(nodes) * groups).ravel()
            shortfalls = ((nodes[bins] - values) * inverse_steps[bins]).ravel()
            for table, weights in ((self.counts, None), (self._shortfalls, shortfalls)):
                table += sign * np.bincount(places, weights, table.size).reshape(table.shape)

    @property
    def shares(self) -> Floats:
        """Each sample shared between its two nodes, so that even a move within a bin shows."""
        return self.counts - self._shortfalls + np.roll(self._shortfalls, -1, axis=1)

    def mean(self, sums: Floats) -> tuple[Floats, Floats]:
        """From each group's sums, (groups, points): the mean, and its variance from between the groups."""
        count, groups = self.sizes.sum(), int(np.count_nonzero(self.sizes))
        mean = sums.sum(axis=0) / count
        squares = ((sums - np.outer(self.sizes, mean)) ** 2).sum(axis=0) / count**2
        # Two fewer than the degrees of freedom gives the variance of Student's t.
        return mean, squares * (groups / max(groups - 3, 1) if groups > 1 else np.nan)


def _groups(samples: Floats) -> Ints:
    return np.arange(len(samples))[:, None] % RANDOMISATIONS


def _normal_scores(probabilities: Floats) -> Floats:
    return np.interp(np.log(probabilities / (1 - probabilities)), _ODDS, _SCORES)


_ODDS = np.linspace(-22, 22, 441)
_SCORES = np.array([NormalDist().inv_cdf(1 / (1 + np.exp(-odds))) for odds in _ODDS])

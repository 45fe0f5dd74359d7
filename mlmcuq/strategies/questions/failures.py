"""What a rank does for a rare event: search for failures, and sample near them.

Both move only the noise's leading directions, which quasi-Monte Carlo steers too. They mean the same on each
level, so what is learnt on the coarsest serves the others. The rest of the noise stays as it was drawn.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import LANES, Bools, Floats, Lanes, as_rows
from mlmcuq.config.events import Event
from mlmcuq.core.inputs import Directions, FirstNormals, Sampler
from mlmcuq.core.models import SampleError
from mlmcuq.estimators.mixture import Mixture
from mlmcuq.inputs.joint import split
from mlmcuq.rank_group import SERIAL
from mlmcuq.strategies.questions.rows import Samples

MOST_NORMALS = 1024
STARTS, SETTLING, AVERAGED = 12, 48, 36
"""A search's steps."""
SCALES = np.array([1, 1.5, 2, 2.5, 3, 3, 4, 4])[None, None]
"""Of the starting points, by lane."""
ACCEPTANCE = 0.35
SEARCH_DRAWS = 64
"""The number of the searches' first draw. Those before it are for `Weighted`."""


@functools.lru_cache(maxsize=64)
def _directions(sampler: Sampler) -> Directions:
    found = sampler.directions(SERIAL)
    return FirstNormals(sampler.noise_size, MOST_NORMALS) if isinstance(found, FirstNormals) else found


def _counts(samples: Samples) -> list[int]:
    return [_directions(sampler).count for sampler in samples.simulator.samplers]


def _steer(samples: Samples, normals: Sequence[Lanes], coordinates: Lanes) -> None:
    along = split(coordinates, _counts(samples))
    for sampler, noise, given in zip(samples.simulator.samplers, normals, along, strict=True):
        if given.size:
            _directions(sampler).steer(noise, given)


@dataclass(frozen=True)
class Judge:
    event: Event
    column: int

    def margins(self, samples: Samples, normals: Sequence[Lanes], needed: Bools | None = None) -> Floats:
        """(all the chunk's lanes, halves): positive where it fails, and NaN where it could not be solved.

        So far out a model may have no value. That is an error only in the lanes that are `needed`.
        """
        wanted = samples.chunk.wanted
        values = np.full((LANES * len(normals[0]), 2), np.nan)
        try:
            values[wanted] = samples.solve([part.copy() for part in normals])[..., self.column]
        except SampleError:
            for row in range(wanted.start, wanted.stop):
                try:
                    values[row] = samples.solve(alone(normals, row), slice(0, 1))[0, :, self.column]
                except SampleError as error:
                    if needed is not None and needed[row]:
                        raise SampleError(error.cause, row - wanted.start, error.key) from None
        margins = (values - self.event.threshold) * (1 if self.event.sign == ">" else -1)
        if not samples.level:
            margins[:, 1] = -np.inf
        return margins


class Layout:
    """Its rows say how many directions each sampler has. It shows a broken model as a plain run would."""

    solves = 1

    def rows(self, samples: Samples) -> Floats:
        return np.tile(np.array(_counts(samples), dtype=float), (len(samples.solve(samples.draw())), 1))


@dataclass(frozen=True)
class Search:
    """Each sample is a Markov chain, which finds a failure and then stays among failures.

    It starts from noise that is up to four times too large. So a cause is found by how far out it lies, even
    if the quantity gives no sign of it on the way. A chain that has not failed yet goes only uphill. Its
    steps are preconditioned Crank–Nicolson ones, which draw it to the likeliest failures of its own cause.

    A row is the last margin, the share of late steps that could not be solved, and the mean coordinates.
    """

    judge: Judge
    solves = STARTS + SETTLING + AVERAGED

    def rows(self, samples: Samples) -> Floats:
        size, shape = sum(_counts(samples)), (samples.chunk.blocks, 1, LANES)
        margin, step, unsolved = np.full(shape, -np.inf), np.full(shape, 0.5), np.zeros(shape)
        state, total = list[Lanes](), np.zeros((shape[0], size, LANES))
        for index in range(self.solves):
            number = SEARCH_DRAWS + 2 * index
            tried = [samples.normals(number + 1, size), *samples.draw(number)]
            if index < STARTS:
                tried[0] = tried[0] * SCALES
            else:
                tried = [
                    np.sqrt(1 - step**2) * old + step * new for old, new in zip(state, tried, strict=True)
                ]
            _steer(samples, tried[1:], tried[0])
            found = self.judge.margins(samples, tried[1:]).max(axis=1).reshape(shape)
            taken = (found > 0) | (found >= margin)
            if index < STARTS:
                taken &= margin <= 0
            else:
                step = np.clip(step * np.exp(0.3 * (taken - ACCEPTANCE)), 0.02, 0.9)
            state = [np.where(taken, new, old) for old, new in zip(state or tried, tried, strict=True)]
            margin = np.where(taken, found, margin)
            if index >= STARTS + SETTLING:
                total += state[0] / AVERAGED
                unsolved += np.isnan(found) / AVERAGED
        return as_rows(np.concatenate([margin, unsolved, total], axis=1))[samples.chunk.wanted]


@dataclass(frozen=True)
class Weighted:
    """A row is a sample's weight, its two halves' margins, and its coordinates if they are `kept`."""

    judge: Judge
    mixture: Mixture
    counts: Sequence[int]
    """Of each sampler's directions, on the level where the mixture was fitted."""
    number: int = 0
    """Another gives independent samples."""
    negligible: float = np.inf
    """A sample with more weight than this must have a value."""
    kept: bool = False
    solves = 1

    def on_level(self, samples: Samples) -> Mixture:
        """A direction that the samples' level adds is left as it is drawn."""
        table = np.vstack([self.mixture.spreads - 1, self.mixture.centres])
        parts = zip(np.split(table, np.cumsum(self.counts)[:-1], axis=1), _counts(samples), strict=True)
        table = np.hstack([np.pad(part, ((0, 0), (0, count)))[:, :count] for part, count in parts])
        return Mixture(table[1:], self.mixture.masses, 1 + table[0])

    def rows(self, samples: Samples) -> Floats:
        mixture = self.on_level(samples)
        normals, points = draw(samples, mixture, self.number)
        weights = mixture.weights(points)
        margins = self.judge.margins(samples, normals, weights > self.negligible)
        return np.column_stack([weights, margins, *[points] * self.kept])[samples.chunk.wanted]


@dataclass(frozen=True)
class Trial:
    """Whether a coarser level's mixture suits this one, where failure may come sooner, or in a new way.

    A row holds, from three draws: the weight if the mixture's own sample fails; the weight of a failure
    nearer the origin, if the mixture would give it more than the `heaviest`; and whether each half fails far
    from all the centres, with noise that is much too large.
    """

    recipe: Weighted
    heaviest: float
    solves = 3

    def rows(self, samples: Samples) -> Floats:
        given, points, failed = self.recipe.on_level(samples), [], []
        for index, mixture in enumerate((given, inward := given.inward(), given.wide())):
            normals, drawn = draw(samples, mixture, self.recipe.number + index)
            points.append(drawn)
            failed.append(self.recipe.judge.margins(samples, normals) > 0)
        columns = [
            given.weights(points[0]) * failed[0].any(axis=1),
            inward.weights(points[1]) * failed[1][:, 0] * (given.weights(points[1]) > self.heaviest),
            failed[2] & ~given.explains(points[2])[:, None],
        ]
        return np.column_stack(columns)[samples.chunk.wanted]


def draw(samples: Samples, mixture: Mixture, number: int) -> tuple[list[Lanes], Floats]:
    """The normals, and each lane's coordinates."""
    from scipy.special import ndtr  # slow to import

    size = len(mixture.spreads)
    drawn, normals = as_rows(samples.normals(2 * number + 1, 1 + size)), samples.draw(2 * number)
    points = mixture.shifted(drawn[:, 1:], ndtr(drawn[:, 0]))
    _steer(samples, normals, points.reshape(-1, LANES, size).swapaxes(1, 2))
    return normals, points


def alone(normals: Sequence[Lanes], row: int) -> list[Lanes]:
    """One block, with that sample in every lane."""
    return [np.repeat(part[row // LANES, None, :, row % LANES, None], LANES, axis=2) for part in normals]

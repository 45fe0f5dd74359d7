"""What a rank does for a rare event: search for failures, and sample near them.

Both move only the noise's leading directions, which quasi-Monte Carlo steers too. They mean the same on each
level, so what is learnt on the coarsest serves the others. The rest of the noise stays as it was drawn.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mlmcuq.arrays import LANES, Bools, Floats, Lanes, as_rows
from mlmcuq.config.events import Event
from mlmcuq.core.inputs import Directions, FirstNormals, Sampler
from mlmcuq.core.models import SampleError
from mlmcuq.estimators.mixture import Mixture, causes
from mlmcuq.inputs.joint import split
from mlmcuq.rank_group import SERIAL
from mlmcuq.strategies.questions.rows import Samples

MOST_NORMALS = 1024
AVERAGED = 36
"""A search's last steps."""
SCALES = np.array([1, 1.5, 2, 2.5, 3, 3, 4, 4])[None, None]
"""Of the starting points, by lane."""
RAY_POINTS, BEYOND = 256, 4
"""On the ray to each cause, and how far past its centre they go."""
ACCEPTANCE = 0.35
RAY_DRAW, SEARCH_DRAWS = 31, 64
"""The rays' number, after those of `Weighted`, which each take two draws. Then the searches' first draw."""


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

    A row is the last margin, and the mean coordinates.
    """

    judge: Judge
    settling: int
    starts: ClassVar = 12

    @property
    def solves(self) -> int:
        return self.starts + self.settling + AVERAGED

    def rows(self, samples: Samples) -> Floats:
        return self._settled(samples, *self._started(samples, SCALES))[samples.chunk.wanted]

    def _merit(self, samples: Samples, margins: Floats, coordinates: Lanes) -> Floats:
        """Of each lane's starting point. The first that is positive is taken, or else the highest."""
        return margins.max(axis=1)

    def _started(self, samples: Samples, scales: Floats) -> tuple[list[Lanes], Lanes]:
        state, margin = self._noise(samples, 0), np.full((samples.chunk.blocks, 1, LANES), -np.inf)
        for index in range(self.starts):
            tried = self._noise(samples, index)
            tried[0] *= scales
            found = self._merit(samples, self._margins(samples, tried), tried[0]).reshape(margin.shape)
            taken = (found >= margin) & (margin <= 0)
            state = [np.where(taken, new, old) for old, new in zip(state, tried, strict=True)]
            margin = np.where(taken, found, margin)
        return state, margin

    def _settled(self, samples: Samples, state: list[Lanes], margin: Lanes) -> Floats:
        step, total = np.full_like(margin, 0.5), np.zeros_like(state[0])
        for index in range(self.settling + AVERAGED):
            pairs = zip(state, self._noise(samples, self.starts + index), strict=True)
            tried = [np.sqrt(1 - step**2) * old + step * new for old, new in pairs]
            found = self._margins(samples, tried).max(axis=1).reshape(margin.shape)
            taken = (found > 0) | (found >= margin)
            step = np.clip(step * np.exp(0.3 * (taken - ACCEPTANCE)), 0.02, 0.9)
            state = [np.where(taken, new, old) for old, new in zip(state, tried, strict=True)]
            margin = np.where(taken, found, margin)
            total += state[0] * (index >= self.settling) / AVERAGED
        return as_rows(np.concatenate([margin, total], axis=1))

    def _noise(self, samples: Samples, index: int) -> list[Lanes]:
        """The coordinates, and then each sampler's normals."""
        number = SEARCH_DRAWS + 2 * index
        return [samples.normals(number + 1, sum(_counts(samples))), *samples.draw(number)]

    def _margins(self, samples: Samples, noise: Sequence[Lanes]) -> Floats:
        _steer(samples, noise[1:], noise[0])
        return self.judge.margins(samples, noise[1:])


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


@dataclass(frozen=True, kw_only=True)
class Scout(Search):
    """A search for a cause that is new on its level, or growing.

    It starts only from a failure that the level below lacks, far from all the known centres. Its margin is
    positive only if it ends where the known mixture would give it more than the `heaviest` weight.
    """

    known: Weighted
    heaviest: float
    starts: ClassVar = 32

    def rows(self, samples: Samples) -> Floats:
        state, margin = self._started(samples, SCALES.max())
        rows = as_rows(np.concatenate([margin, state[0]], axis=1))
        if (new := rows[:, 0] > 0).any():
            rows = self._settled(samples, state, margin)
            new &= self.known.on_level(samples).weights(rows[:, 1:]) > self.heaviest
        return np.where(new[:, None], rows, 0)[samples.chunk.wanted]

    def _merit(self, samples: Samples, margins: Floats, coordinates: Lanes) -> Floats:
        explained = self.known.on_level(samples).explains(as_rows(coordinates))
        return np.where(explained | (margins[:, 1] > 0), -np.inf, margins[:, 0])


@dataclass(frozen=True)
class Rays:
    """Points spread evenly from the origin to beyond each cause in turn, and drawn as usual across that line.

    A row says whether each half fails.
    """

    known: Weighted
    solves = 1

    @property
    def reaches(self) -> Floats:
        return causes(self.known.mixture).distances + BEYOND

    def rows(self, samples: Samples) -> Floats:
        numbers = LANES * samples.chunk.block + np.arange(LANES * samples.chunk.blocks)
        cause, place = np.divmod(numbers, RAY_POINTS)
        found = replace(self.known, mixture=causes(self.known.mixture)).on_level(samples)
        along = (found.centres / np.maximum(found.distances, 1e-30)[:, None])[cause]
        points = as_rows(samples.normals(2 * RAY_DRAW + 1, along.shape[1]))
        distance = self.reaches[cause] * (place + 0.5) / RAY_POINTS
        points = points + along * (distance - (points * along).sum(axis=1))[:, None]
        margins = self.known.judge.margins(samples, _steered(samples, points, RAY_DRAW))
        return 1.0 * (margins > 0)[samples.chunk.wanted]


def failed(rows: Floats) -> Floats:
    """From `Weighted` rows to (samples, halves): the weight where that half fails, else 0."""
    return rows[:, :1] * (rows[:, 1:3] > 0)


def draw(samples: Samples, mixture: Mixture, number: int) -> tuple[list[Lanes], Floats]:
    """The normals, and each lane's coordinates."""
    from scipy.special import ndtr  # slow to import

    drawn = as_rows(samples.normals(2 * number + 1, 1 + len(mixture.spreads)))
    points = mixture.shifted(drawn[:, 1:], ndtr(drawn[:, 0]))
    return _steered(samples, points, number), points


def _steered(samples: Samples, points: Floats, number: int) -> list[Lanes]:
    normals = samples.draw(2 * number)
    _steer(samples, normals, points.reshape(-1, LANES, points.shape[1]).swapaxes(1, 2))
    return normals


def alone(normals: Sequence[Lanes], row: int) -> list[Lanes]:
    """One block, with that sample in every lane."""
    return [np.repeat(part[row // LANES, None, :, row % LANES, None], LANES, axis=2) for part in normals]

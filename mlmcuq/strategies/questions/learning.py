"""Where failures lie: found on the coarsest level, and followed from each level to the next."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.estimators import mixture, rare_event
from mlmcuq.estimators.rare_event import Onsets
from mlmcuq.parallel.scheduler import Task
from mlmcuq.strategies.questions.failures import (
    RAY_POINTS,
    Judge,
    Layout,
    Rays,
    Scout,
    Search,
    Weighted,
    failed,
)
from mlmcuq.strategies.questions.rounds import QuestionRounds, Request
from mlmcuq.strategies.questions.rows import Recipe

TRIAL = 256
SETTLING = 48
"""A search's steps, between its starts and those that are averaged."""
REFITS, MOST_REFITS = 3, 5
REFIT_SAMPLES, MOST_REFIT_SAMPLES, REFIT_FAILURES = 2048, 8192, 150
"""The next refit has twice the samples, if there were fewer effective failures than the last."""
SEARCH_NOISE = 1.0
"""The variance of a search's mean coordinates about its cause's centre."""
UNCOVERED, LOST = 100, 1000
"""With so many times the typical weight, a failure gets a new centre, or casts doubt."""
POOR = 0.25
"""Of the effective failures on the level where the mixture was fitted. With fewer, a level gets its own."""
NEGLIGIBLE = 0.01
"""Of the probability: a sample of less weight may go unsolved, and then counts towards the bias."""
STALE = 0.1
"""Of that: a cause that has left its centre behind, and is likelier than this, calls for a new search."""
MOST_MISSED = 0.05
"""Of the probability, in causes that no search found."""

T = TypeVar("T")
Gathering = Generator[Sequence[Task], None, T]


@dataclass(frozen=True)
class Fit:
    """What a search on one level gave."""

    recipe: Weighted
    efficiency: float
    """The effective failures for each sample."""
    weight: float
    """A failure's typical one."""
    doubts: Sequence[str]


class Learning:
    def __init__(self, rounds: QuestionRounds, judge: Judge, searches: int) -> None:
        self._rounds, self._judge, self._searches = rounds, judge, searches
        self.fits: list[Fit] = []
        self.onsets: dict[int, Onsets] = {}
        """By level, from 1 on."""
        self._solves: dict[int, dict[str, int]] = {}

    def of_level(self, level: int) -> Gathering[None]:
        """After this, the last of the `fits` serves that level. Without any, level 0 never fails."""
        new = (yield from self._new_causes(level)) if level else []
        if not level or new or not (yield from self._suits(level)):
            self.fits += yield from self._search(level, new)
        if level:
            self.onsets[level] = yield from self._along_rays(level)

    def solves(self, level: int) -> int:
        """At most: scouts that find no start go no further."""
        return sum(self._solves.get(level, {}).values())

    def _rows(self, name: str, level: int, count: int, recipe: Recipe, activity: str) -> Gathering[Floats]:
        series = f"{name} on {level}"
        yield from self._rounds.gather(
            [Request(series, level, count, recipe)], f"{activity} on level {level}"
        )
        self._solves.setdefault(level, {})[series] = count * recipe.solves
        return self._rounds.store.rows(series)

    def _new_causes(self, level: int) -> Gathering[list[Floats]]:
        """Failures that the mixture lacks. A search costs much here, so a longer walk must confirm them."""
        fit, heaviest = self.fits[-1], UNCOVERED * self.fits[-1].weight
        for index, steps in enumerate((SETTLING, 4 * SETTLING)):
            scout = Scout(self._judge, steps, known=fit.recipe, heaviest=heaviest)
            ends = yield from self._rows(f"scouts {index}", level, LANES, scout, "Looking for new failures")
            if not (ends[:, 0] > 0).any():
                break
        return list(ends[ends[:, 0] > 0, 1:])

    def _suits(self, level: int) -> Gathering[bool]:
        """Whether the centres still lie where their causes begin, and one of two trials fails enough."""
        fit, onsets = self.fits[-1], (yield from self._along_rays(level)).fine
        moved = onsets < mixture.causes(fit.recipe.mixture).distances - 1
        if rare_event.tail(onsets[moved]).sum() > STALE * fit.recipe.negligible:
            return False
        for index, count in enumerate((TRIAL, 4 * TRIAL)):
            trial = replace(fit.recipe, number=1 + MOST_REFITS + index, negligible=np.inf)
            rows = yield from self._rows(f"trial {index}", level, count, trial, "Trying the failures")
            if rare_event.effective_failures(failed(rows).max(axis=1)) + 1 > POOR * fit.efficiency * count:
                return True
        return False

    def _along_rays(self, level: int) -> Gathering[Onsets]:
        rays, name = Rays(self.fits[-1].recipe), f"rays {len(self.fits)}"
        rows = yield from self._rows(name, level, RAY_POINTS * len(rays.reaches), rays, "Trying the failures")
        return Onsets.of(rows.reshape(-1, RAY_POINTS, 2) > 0, rays.reaches)

    def _search(self, level: int, known: Sequence[Floats]) -> Gathering[list[Fit]]:
        """The fit to those failures and the ones that it finds, if there are any."""
        activity = "Searching for failures"
        counts = (yield from self._rows("layout", level, LANES, Layout(), activity))[0].astype(int).tolist()
        ends = yield from self._rows("search", level, self._searches, Search(self._judge, SETTLING), activity)
        if not len(points := np.vstack([ends[ends[:, 0] > 0, 1:], *known])):
            return []
        fit, count = mixture.fitted(points, SEARCH_NOISE), REFIT_SAMPLES
        for index in range(MOST_REFITS):
            recipe = Weighted(self._judge, fit, counts, 1 + index, kept=True)
            rows = yield from self._rows(f"refit {index}", level, count, recipe, "Weighing the failures")
            weights = failed(rows).max(axis=1)
            if typical := rare_event.typical_weight(weights):
                fit = mixture.refitted(fit, rows[weights > 0, 3:], weights[weights > 0])
            heaviest = UNCOVERED * min(typical, 3 * float(weights.mean()))
            before, fit = fit, mixture.widened(fit, points, heaviest, SEARCH_NOISE)
            if index + 1 >= REFITS and fit is before:
                break
            if rare_event.effective_failures(weights) < REFIT_FAILURES:
                count = min(2 * count, MOST_REFIT_SAMPLES)
        found = []
        if (lost := fit.weights(points) > LOST * typical).any():
            found.append(
                f"{lost.sum()} of {len(points)} searches found ways to fail that the samples hardly reach, "
                "so the probability may be too low. Ask for each cause of failure in a run of its own."
            )
        if mixture.unfound(fit, points) > MOST_MISSED:
            found.append(
                "Several ways to fail were found by one search alone, so others may have been missed, and "
                "the probability may be too low. Raise estimator.searches."
            )
        recipe = Weighted(self._judge, fit, counts, negligible=NEGLIGIBLE * float(weights.mean()))
        return [Fit(recipe, rare_event.effective_failures(weights) / len(weights), typical, found)]

"""The estimator `rare_event`: learn on the coarsest level where failures lie, and sample there on all."""

from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.errors import InputError, unknown
from mlmcuq.config.events import Event
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.core.parameters import quantile
from mlmcuq.estimators import mixture, rare_event
from mlmcuq.estimators.goal import Sample, Stop, Tolerance
from mlmcuq.estimators.mixture import Mixture
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from mlmcuq.parallel.scheduler import Task
from mlmcuq.simulation.chunks import chunks
from mlmcuq.simulation.simulation import Simulation
from mlmcuq.store.result import SAMPLE_PHASES
from mlmcuq.store.series import SeriesStore
from mlmcuq.strategies.driver import Driver
from mlmcuq.strategies.questions.failures import Judge, Layout, Search, Trial, Weighted, alone, draw
from mlmcuq.strategies.questions.rounds import Question, QuestionRounds, Request
from mlmcuq.strategies.questions.rows import Recipe, Samples
from mlmcuq.strategies.questions.sources import sources
from mlmcuq.study.estimation import Job
from mlmcuq.study.picture import picture_of

PILOT, TRIAL = 512, 256
REFITS, MOST_REFITS = 3, 5
REFIT_SAMPLES, MOST_REFIT_SAMPLES, REFIT_FAILURES = 2048, 8192, 150
"""The next refit has twice the samples, if there were fewer effective failures than the last."""
SEARCH_NOISE = 1.0
"""The variance of a search's mean coordinates about its cause's centre."""
HEAVY, UNCOVERED, LOST = 10, 100, 1000
"""With so many times the typical weight, a failure is hardly reached, gets a new centre, or casts doubt."""
POOR = 0.25
"""Of the effective failures on the level where the mixture was fitted. With fewer, a level gets its own."""
NEGLIGIBLE = 0.01
"""Of the probability: a sample of less weight may go unsolved, and then counts towards the bias."""
MOST_MISSED = 0.05
"""Of the probability, in failures that the mixture hardly reaches, or that no search found."""
FEWEST_NEW = 3
MOST_IN_DOUBT = 2**16
"""Samples of a level, in a run that cannot converge anyway."""
LEAST_CAUSE = 0.01

T = TypeVar("T")
Gathering = Generator[Sequence[Task], None, T]


class Failure(Question):
    def __init__(self, plan: Any) -> None:
        super().__init__(plan)
        self.event = Event.read(self.estimator.event)
        if plan.names and self.event.quantity not in plan.names:
            raise InputError(unknown("quantity", self.event.quantity, plan.names), ("estimator", "event"))
        if not plan.hierarchy.random:
            raise InputError("no input is random, so the event has no probability", ("estimator", "kind"))

    @property
    def identity(self) -> dict[str, Any]:
        return {"estimator": self.estimator.model_dump(include={"kind", "event", "searches"})}

    def strategy(self, job: Job, store: SeriesStore, driver: Driver, progress: Any) -> "FailureRounds":
        return FailureRounds(self, job, store, driver, progress)


@dataclass(frozen=True)
class Fit:
    """What a search on one level gave."""

    recipe: Weighted
    efficiency: float
    """The effective failures for each sample."""
    weight: float
    """A failure's typical one."""
    doubts: Sequence[str]


class FailureRounds(QuestionRounds):
    """The result's one quantity is the event, whose mean is its probability."""

    def __init__(self, failure: Failure, job: Job, store: SeriesStore, driver: Driver, progress: Any) -> None:
        super().__init__(job, store, driver, progress)
        self._plan, self._searches = failure.plan, failure.estimator.searches
        self._judge = Judge(failure.event, failure.plan.names.index(failure.event.quantity))
        self.names = self.result.names = [str(failure.event)]
        self.goal = (
            replace(job.goal, values=job.goal.values[:1]) if isinstance(job.goal, Tolerance) else job.goal
        )
        self.ladder = replace(job.ladder, pilot=PILOT, probabilities=(0,))
        self._fits: list[Fit] = []
        self._learning = Counter[int]()
        """By level, the samples outside its main series."""
        self._pictured = False

    def recipe(self, level: int) -> Gathering[Recipe | Stop]:
        if self._fits and (yield from self._suits(level, self._fits[-1])):
            return self._fits[-1].recipe
        if fit := (yield from self._search(level)):
            self._fits.append(fit)
        if not self._fits:
            return Stop(
                "tolerance_not_met",
                f"No search found {self.names[0]} on the coarsest level, so its probability is unknown. It "
                "may be impossible, far too rare to matter, or lost on so coarse a level.",
            )
        if not level and (picture := picture_of(self._plan.hierarchy, self._typical_failure)):
            self.result.picture, self._pictured = picture, True
        return self._fits[-1].recipe

    def statistics(self) -> list[Statistics]:
        return rare_event.in_steps(self._values())[0]

    def judged(self, step: Sample | Stop) -> Sample | Stop:
        if isinstance(step, Stop):
            unsure = step.status == "converged" and bool(self._doubts())
        else:
            long = isinstance(self.goal, Tolerance) and max(step.targets) > MOST_IN_DOUBT
            unsure = long and any(fit.doubts for fit in self._fits)
        return Stop("tolerance_not_met") if unsure else step

    def enter(self) -> list[Floats]:
        result, values = self.result, self._values()
        for level, halves in zip(result.levels, values, strict=True):
            level.statistics = Statistics.of(halves[:, :1], halves[:, 1:])
        result.estimate = rare_event.probability(values, self.ladder)
        if np.isfinite(result.estimate.mean[0]):
            levels = [level.statistics for level in result.levels]
            result.warnings += doubts(self.goal, self.ladder, levels, result.estimate, self.names)
        result.warnings += self._doubts() * bool(len(values[0]))
        learning = [self._learning[level] for level in range(len(values))]
        event = {"causes": self._causes(), "pictured": self._pictured, "search_samples": learning}
        result.question = {"event": event}
        return [halves[..., None] for halves in values]

    def _values(self) -> list[Floats]:
        return [_failed(self.main(level).reshape(-1, 3)) for level in range(len(self.result.levels))]

    def _doubts(self) -> list[str]:
        """Each is enough to deny that the run has converged."""
        found, values = [doubt for fit in self._fits for doubt in fit.doubts], self._values()
        changes = [np.abs(halves[:, 0] - halves[:, 1]) for halves in values]
        chief = max(range(len(values)), key=lambda level: changes[level].sum() / max(len(values[level]), 1))
        if (count := rare_event.effective_failures(changes[chief])) < rare_event.FEWEST_FAILURES:
            found.append(
                f"The failures on level {chief} count as {count:.0f} of equal weight, which is too few for "
                "an error bar that holds. A tighter tolerance takes more."
            )
        rows = [rows for level in range(len(values)) if len(rows := self.main(level))]
        unsolved = sum((part[:, 0] * np.isnan(part[:, 1])).mean() for part in rows)
        if unsolved > 0.2 * rare_event.probability(values, self.ladder).rmse[0]:
            found.append(f"Samples with a probability of {unsolved:.2g} in all could not be solved.")
        return list(dict.fromkeys(found))

    def _rows(self, name: str, level: int, count: int, recipe: Recipe, activity: str) -> Gathering[Floats]:
        series = f"{name} on {level}"
        yield from self.gather([Request(series, level, count, recipe)], f"{activity} on level {level}")
        self._learning[level] += count * recipe.solves
        return self.store.rows(series)

    def _suits(self, level: int, fit: Fit) -> Gathering[bool]:
        """A search costs much on a fine level, so two trials must both call for it."""
        for index, count in enumerate((TRIAL, 4 * TRIAL)):
            trial = Trial(replace(fit.recipe, number=1 + MOST_REFITS + 3 * index), HEAVY * fit.weight)
            rows = yield from self._rows(f"trial {index}", level, count, trial, "Trying the failures")
            weights, missed, fine, coarse = rows.T
            efficient = rare_event.effective_failures(weights) + 1 > POOR * fit.efficiency * count
            new_cause = (fine > coarse).sum() > max(coarse.sum(), FEWEST_NEW * count / TRIAL)
            if efficient and missed.mean() <= MOST_MISSED * weights.mean() and not new_cause:
                return True
        return False

    def _search(self, level: int) -> Gathering[Fit | None]:
        activity = "Searching for failures"
        counts = (yield from self._rows("layout", level, LANES, Layout(), activity))[0].astype(int).tolist()
        ends = yield from self._rows("search", level, self._searches, Search(self._judge), activity)
        if not len(points := (ends := ends[ends[:, 0] > 0])[:, 2:]):
            return None
        fit, count = mixture.fitted(points, SEARCH_NOISE), REFIT_SAMPLES
        for index in range(MOST_REFITS):
            recipe = Weighted(self._judge, fit, counts, 1 + index, kept=True)
            rows = yield from self._rows(f"refit {index}", level, count, recipe, "Weighing the failures")
            weights = _failed(rows).max(axis=1)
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
        return Fit(recipe, rare_event.effective_failures(weights) / len(weights), typical, found)

    def _causes(self) -> list[dict[str, Any]]:
        """Each one's share, and the values that single numbers typically have in it."""
        if not self._fits:
            return []
        found, named = mixture.causes(self._fits[-1].recipe.mixture), sources(self._plan.hierarchy)

        def numbers(centre: Floats) -> dict[str, float]:
            if not named:
                return {f"z{i}": float(centre[i]) for i in np.flatnonzero(np.abs(centre) > 1)[:8]}
            pairs = zip(named, centre, strict=False)  # they take the first normals
            return {source.name: float(quantile(source.law, z)) for source, z in pairs if source.law}

        pairs = zip(found.masses.tolist(), found.centres, strict=True)
        return [{"share": mass, "typical": numbers(centre)} for mass, centre in pairs if mass >= LEAST_CAUSE]

    def _typical_failure(self, small: Hierarchy) -> list[Lanes]:
        """Of draws near the likeliest cause, the one that fails by least, as most failures do."""
        simulation = Simulation(small, self._plan.document, quantities=self._plan.config.quantities)
        simulation.prepare(0)
        samples = Samples(simulation, 0, next(chunks(0, 4 * LANES, 4)), Stopwatch(SAMPLE_PHASES))
        found = mixture.causes(self._fits[0].recipe.on_level(samples))
        normals = draw(samples, Mixture(found.centres[:1], np.ones(1), found.spreads), 0)[0]
        margins = self._judge.margins(samples, normals)[:, 0]
        return alone(normals, int(min(np.flatnonzero(margins > 0), key=margins.__getitem__)))


def _failed(rows: Floats) -> Floats:
    """From `Weighted` rows to (samples, halves): the weight where that half fails, else 0."""
    return rows[:, :1] * (rows[:, 1:3] > 0)

"""The estimator `rare_event`: learn on the coarsest level where failures lie, and sample there on all."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.errors import InputError, unknown
from mlmcuq.config.events import Event
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.core.parameters import quantile
from mlmcuq.estimators import mixture, rare_event
from mlmcuq.estimators.estimate import Estimate
from mlmcuq.estimators.goal import FixedSamples, Sample, Stop, Tolerance
from mlmcuq.estimators.mixture import Mixture
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from mlmcuq.simulation.chunks import chunks
from mlmcuq.simulation.simulation import Simulation
from mlmcuq.store.result import SAMPLE_PHASES
from mlmcuq.store.series import SeriesStore
from mlmcuq.strategies.driver import Driver
from mlmcuq.strategies.questions.failures import (
    Judge,
    alone,
    draw,
    failed,
)
from mlmcuq.strategies.questions.learning import NEGLIGIBLE, Gathering, Learning
from mlmcuq.strategies.questions.rounds import Question, QuestionRounds
from mlmcuq.strategies.questions.rows import Recipe, Samples
from mlmcuq.strategies.questions.sources import sources
from mlmcuq.study.estimation import Job
from mlmcuq.study.picture import picture_of
from mlmcuq.study.sparing import sparing

PILOT, LEAST_PILOTS = 128, 4
"""A pilot is the unit of the effort that skewness may ask for. It takes several to show a few steps."""
MOST_IN_DOUBT = 2**16
"""Samples of a level, in a run that cannot converge anyway."""
LEAST_CAUSE = 0.01
MISLEADING = 10
"""Times the probability, on level 0."""
GROWING = "A way to fail still grows likelier on the finest level, so the probability may be far too low."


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


class FailureRounds(QuestionRounds):
    """The result's one quantity is the event, whose mean is its probability."""

    def __init__(self, failure: Failure, job: Job, store: SeriesStore, driver: Driver, progress: Any) -> None:
        super().__init__(job, store, driver, progress)
        self._plan = failure.plan
        self._judge = Judge(failure.event, failure.plan.names.index(failure.event.quantity))
        self.names = self.result.names = [str(failure.event)]
        self.goal = (
            replace(job.goal, values=job.goal.values[:1]) if isinstance(job.goal, Tolerance) else job.goal
        )
        self.ladder = replace(job.ladder, pilot=PILOT, probabilities=(0,))
        self._learning = Learning(self, self._judge, failure.estimator.searches)
        self._pictured = False

    def recipe(self, level: int) -> Gathering[Recipe | Stop]:
        yield from self._learning.of_level(level)
        if not self._learning.fits:
            return Stop(
                "tolerance_not_met",
                f"No search found {self.names[0]} on the coarsest level, so its probability is unknown. It "
                "may be impossible, far too rare to matter, or lost on so coarse a level. " + self._advice(),
            )
        with sparing(self.result, "the picture of a typical failure"):
            if not level and (picture := picture_of(self._plan.hierarchy, self._typical_failure)):
                self.result.picture, self._pictured = picture, True
        return self._learning.fits[-1].recipe

    def statistics(self) -> list[Statistics]:
        return rare_event.in_steps(self._values())[0]

    def judged(self, step: Sample | Stop) -> Sample | Stop:
        if step == Stop("converged"):
            step = self._after_advances()
        if isinstance(step, Stop):
            return Stop("tolerance_not_met") if step.status == "converged" and self._doubts() else step
        if isinstance(self.goal, FixedSamples):
            return step
        long = isinstance(self.goal, Tolerance) and max(step.targets) > MOST_IN_DOUBT
        if long and any(fit.doubts for fit in self._learning.fits):
            return Stop("tolerance_not_met")
        return Sample(
            tuple(max(n, LEAST_PILOTS * self.ladder.pilot_on(i)) for i, n in enumerate(step.targets))
        )

    def enter(self) -> list[Floats]:
        result, values = self.result, self._values()
        for level, halves in zip(result.levels, values, strict=True):
            level.statistics = Statistics.of(halves[:, :1], halves[:, 1:])
        result.estimate = self._answer()
        if np.isfinite(result.estimate.mean[0]):
            levels = [level.statistics for level in result.levels]
            result.warnings += doubts(self.goal, self.ladder, levels, result.estimate, self.names)
        result.warnings += self._doubts() * bool(len(values[0]))
        result.warnings += [GROWING] * bool(self._growth() > 2 * result.estimate.standard_error[0])
        if values[0][:, 0].sum() > MISLEADING * len(values[0]) * result.estimate.mean[0]:
            result.warnings.append(
                "Level 0 fails far more often than the finer levels, which take many samples to undo that. "
                + self._advice()
            )
        learning = [self._learning.solves(level) for level in range(len(values))]
        event = {"causes": self._causes(), "pictured": self._pictured, "search_samples": learning}
        result.question = {"event": event}
        return [halves[..., None] for halves in values]

    def _values(self) -> list[Floats]:
        return [failed(self.main(level).reshape(-1, 3)) for level in range(len(self.result.levels))]

    def _advice(self) -> str:
        """For a level 0 that is too coarse."""
        made_coarser = self.ladder.coarsened or self.ladder.exact
        return "Try levels.count: 1." if made_coarser else "Try a finer level 0."

    def _answer(self) -> Estimate:
        return rare_event.probability(self._values(), self.ladder, self._growth())

    def _growth(self) -> float:
        """At half the expected rate, since a cause that has just begun to show advances slowly."""
        count = sum(len(values) > 0 for values in self._values())
        if count < 2 or (self.ladder.exact and count == len(self.ladder.work)):
            return 0.0
        rate, onsets = self.ladder.expected_rates[count - 1] / 2, self._learning.onsets.get(count - 1)
        return onsets.growth(rate) if onsets and rate > 0 else 0.0

    def _after_advances(self) -> Sample | Stop:
        """For a run whose corrections meet the tolerance: have they shown what the rays have?"""
        assert isinstance(self.goal, Tolerance)
        values, answer = self._values(), self._answer()
        counts = [len(halves) for halves in values]
        for level, onsets in self._learning.onsets.items():
            unseen = onsets.gain > NEGLIGIBLE * answer.mean[0] and rare_event.has_few_steps(values[level])
            counts[level] *= 2 if unseen and counts[level] < MOST_IN_DOUBT else 1
        if counts != [len(halves) for halves in values]:
            return Sample(tuple(counts))
        rmse = np.hypot(answer.standard_error, self._growth())
        if not self.ladder.adaptive or rmse <= self.goal.absolute(answer.mean):
            return Stop("converged")
        if len(counts) < len(self.ladder.work):
            return Sample((*counts, self.ladder.pilot_on(len(counts))))
        return Stop("tolerance_not_met", f"The bias is too large, and {self.ladder.limit}.")

    def _doubts(self) -> list[str]:
        """Each is enough to deny that the run has converged."""
        found, values = [doubt for fit in self._learning.fits for doubt in fit.doubts], self._values()
        changes = [np.abs(halves[:, 0] - halves[:, 1]) for halves in values]
        chief = max(range(len(values)), key=lambda level: changes[level].sum() / max(len(values[level]), 1))
        if (count := rare_event.effective_failures(changes[chief])) < rare_event.FEWEST_FAILURES:
            found.append(
                f"The failures on level {chief} count as {count:.0f} of equal weight, which is too few for "
                "an error bar that holds. A tighter tolerance takes more."
            )
        rows = [rows for level in range(len(values)) if len(rows := self.main(level))]
        unsolved = sum((part[:, 0] * np.isnan(part[:, 1])).mean() for part in rows)
        if unsolved > 0.2 * self._answer().rmse[0]:
            found.append(f"Samples with a probability of {unsolved:.2g} in all could not be solved.")
        return list(dict.fromkeys(found))

    def _causes(self) -> list[dict[str, Any]]:
        """Each one's share, and the values that single numbers typically have in it."""
        if not self._learning.fits:
            return []
        found, named = mixture.causes(self._learning.fits[-1].recipe.mixture), sources(self._plan.hierarchy)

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
        found = mixture.causes(self._learning.fits[0].recipe.on_level(samples))
        normals = draw(samples, Mixture(found.centres[:1], np.ones(1), found.spreads), 0)[0]
        margins = self._judge.margins(samples, normals)[:, 0]
        return alone(normals, int(min(np.flatnonzero(margins > 0), key=margins.__getitem__)))

"""The quick answer: an ensemble round the most probable field, and how far off its means may be.

The ensemble's members before their correction are draws of a normal law, so weights turn them into draws of
the posterior. Where few weights count, that tells little, and the error bar is as wide as the posterior.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.estimators.goal import FixedSamples, Stop
from mlmcuq.estimators.mixing import FEWEST_DRAWS
from mlmcuq.strategies.chains import ensemble, errands, findings, schedule
from mlmcuq.strategies.chains.answer import Answer
from mlmcuq.strategies.chains.linearisation import Fit
from mlmcuq.strategies.chains.rounds import ChainRounds
from mlmcuq.strategies.chains.screening import at_normals, standard_normals
from mlmcuq.strategies.chains.state import Chains, Draws, Forward, Problem
from mlmcuq.strategies.driver import Rounds

MEMBERS = 256
NO_SLOPES = (
    "needs predictions that change smoothly with the inputs, as they do not under facies, and observations "
    "times normals that fit in memory. Leave it out, and the chains give the exact answer"
)


class Approximation(NamedTuple):
    chains: Chains
    draws: Draws
    off_by: Floats
    """For each quantity."""
    effective: float
    """The members that the weights leave."""
    best: float
    """χ² of the most probable field."""
    modes: bool
    """Whether Gauss–Newton also ended elsewhere, with a barrier between."""
    prior: Floats | None


def approximation(forward: Forward, problem: Problem, levels: int, chains: int, count: int) -> Approximation:
    """So many members in the place of each chain's draws."""
    level, rows, scalars = levels - 1, range(chains), slice(problem.quantities)
    fit = Fit(forward, problem, level, 0 * problem.noise_sd, problem.noise_sd)
    found = ensemble.modes(fit, standard_normals(problem.seed, 0, 0, rows, fit.size))
    if not found.jacobians.size:
        raise InputError(NO_SLOPES, ("estimator", "approximate"))
    best, costs = found.at(np.array([0])), fit.costs(found.normals, found.predictions)
    between = (found.normals + best.normals) / 2
    modes = bool((fit.costs(between, fit.tried(between)) > costs + ensemble.NEGLIGIBLE).any())
    legs, plain_values, logarithms, fields = [], [], [], []
    for clock in errands.ERRORS + 1 + np.arange(count):
        noise = standard_normals(problem.seed, 0, int(clock), rows, fit.size + len(problem.observed))
        plain, corrected = ensemble.members(fit, best, *np.split(noise, [fit.size], axis=1))
        outputs, moves = forward.outputs(level, plain), plain - best.normals
        normal = np.square(moves).sum(axis=1) + np.square(moves @ best.jacobians[0].T / fit.width).sum(axis=1)
        logarithms.append(normal / 2 - fit.costs(plain, outputs[:, problem.predictions]))
        plain_values.append(outputs[:, scalars])
        states = at_normals(forward, problem, levels, corrected)
        values = np.stack([part[:, scalars] for part in states.outputs], axis=1)[:, None]
        predictions = np.stack([part[:, problem.predictions] for part in states.outputs], axis=1)[:, None]
        misfits = np.square(fit.residuals(predictions)).sum(axis=-1) / 2
        legs.append(Draws(values, misfits, np.diff(values, axis=2, prepend=0), np.zeros((chains, 1, 0))))
        fields.append(states.outputs[-1][:, problem.field])
    draws, maps = Draws.joined(legs, axis=1), np.array(fields)
    states = replace(
        states,
        field_sums=[*states.field_sums[:-1], maps.sum(axis=0)],
        field_mean=maps.mean(axis=0),
        field_squares=count * maps.var(axis=0),
    )
    weights = np.exp(np.concatenate(logarithms) - np.max(logarithms))
    weights /= weights.sum()
    effective, finest = float(1 / (weights @ weights)), draws.values[:, :, -1]
    gap = finest.mean(axis=(0, 1)) - weights @ np.concatenate(plain_values)
    off_by = np.sqrt(gap**2 + finest.var(axis=(0, 1), ddof=1) / effective)
    prior = errands.prior_draws(forward, problem, level, errands.PRIOR_DRAWS)
    return Approximation(
        states,
        draws,
        off_by,
        effective,
        float(np.square(fit.residuals(best.predictions)).sum()),
        modes,
        prior,
    )


class QuickAnswer(ChainRounds):
    """It is found afresh in every run."""

    found: Approximation | None = None

    def rounds(self) -> Rounds:
        self.task, chains = replace(self.task, informed=False), self.task.chains
        yield from self._start(schedule.first_levels(self.ladder))
        wanted = self.goal.counts[-1] if isinstance(self.goal, FixedSamples) else MEMBERS
        record, count = self.record, max(math.ceil(wanted / chains), FEWEST_DRAWS)
        self.progress("Finding the most probable field, and an ensemble round it", "")
        work = partial(approximation, levels=record.levels, chains=chains, count=count)
        self.found = found = yield from self._errand(record.levels, work)
        record.chains, record.legs, record.prior, record.burn_in = found.chains, [found.draws], found.prior, 1
        self.workers = self.pool.size  # more chains would not use more ranks
        return self._ended(Stop("finished"))

    def salvage(self, error: Exception) -> bool:
        return False

    def _answer(self) -> Answer:
        assert self.found
        found = super()._answer()
        bias, unknown = self.found.off_by.copy(), np.nan * found.agreement.split
        bias[list(self.result.field_columns)] = np.nan
        estimate = replace(found.estimate, bias=bias, rmse=np.hypot(found.estimate.standard_error, bias))
        return replace(found, estimate=estimate, agreement=replace(found.agreement, split=unknown))

    def _doubts(self, found: Answer) -> list[str]:
        """It also adds its own figures to the result."""
        assert self.found
        members, effective = self.task.chains * self.record.count, self.found.effective
        figures = {"members": members, "effective_members": effective, "best_chi_squared": self.found.best}
        self.result.inference |= {"burn_in": 0, "proposal": None, "approximation": figures}
        shares = np.nan_to_num(found.estimate.bias / np.sqrt(np.maximum(found.estimate.variance, 1e-300)))
        return [
            f"This answer is approximate. Its means may be off by {shares.max():.2g} of the posterior's "
            f"standard deviation, since {effective:.3g} of its {members:,} members count once they are "
            "weighted. That is shown as the bias. The error of the mesh is left out, and the errors of "
            "quantiles and maps leave out both. For the exact answer, leave out estimator.approximate.",
            *["The posterior may have several modes, and this answer is of the most probable one alone."]
            * self.found.modes,
            *findings.doubts(self.result.names, self.task.problem, self.record, found),
        ]

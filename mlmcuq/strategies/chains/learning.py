"""What informed proposals learn during burn-in: their guide, their steps, and the level that proposes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from mlmcuq.arrays import Floats
from mlmcuq.strategies.chains import tuning
from mlmcuq.strategies.chains.linearisation import Linearisation, informed
from mlmcuq.strategies.chains.state import SOLVES, Chains, Guide, Problem, Tuning
from mlmcuq.strategies.chains.tuning import STEP_SECONDS, Choices

WARMING, SETTLING = 12, 24
"""Draws on the level that proposes: before its rejections and states count, and before burn-in may end."""
ACCEPTANCE = {True: 0.8, False: 0.3}
"""With an adjoint and without."""
FIRST_ANGLE, QUARTER_TURN, MOST_LEAPS = 0.25, math.pi / 2, 48
TURN = 1.8
"""Of a whole trajectory, if the guide is as wide as the posterior. Jitter makes it about a quarter turn."""
SHORTEST_DETAIL = 0.5
"""A finer level also rejects for the error of the one below, which no shorter step of its own mends."""
LEAST_INFORMATION = {True: 0.3, False: 0.03}
"""Along a direction, as a share of the prior's."""
KEPT_ROUNDS, KEPT_VALUES = 10, 2**23


@dataclass
class Learning:
    adjoint: bool
    """Whether the level that proposes has one."""
    level: int = 0
    since: int = 0
    """The draw from which that level has proposed."""
    linearised_at: int = 0
    stretch: float = 1.0
    """How many times wider than the guide the posterior is, at most."""
    states: list[Floats] = field(default_factory=list)
    """That level's normals at the ends of the last rounds."""

    def settled(self, draw: int) -> bool:
        return draw >= self.since + SETTLING

    def outdated(self, draw: int) -> bool:
        """Whether the chains may have left the states of the last linearisation behind."""
        return bool(self.adjoint) and draw - self.since >= 2 * (self.linearised_at - self.since)

    def retuned(
        self,
        problem: Problem,
        choices: Choices,
        seconds: Sequence[float],
        chains: Chains,
        before: Tuning | None,
        draw: int,
    ) -> Tuning:
        """After so many draws. If the next level rejects too much, that one proposes from now on."""
        found = tuning.tuned(problem, choices, seconds, chains, None)
        levels, totals, level = len(chains.normals), chains.tallies.sum(axis=0), self.level
        rates = chains.acceptance
        costs, steps = np.add(seconds[:levels], STEP_SECONDS), np.full(levels, tuning.FIRST_STEP)
        steps[level] = FIRST_ANGLE
        if before:
            steps[: len(before.steps)] = before.steps
        if totals.any():
            steps = self._steps(steps, rates, warm=draw > self.since + WARMING)
        if draw >= self.since + WARMING:
            kept = int(np.clip(KEPT_VALUES // chains.normals[level].size, 1, KEPT_ROUNDS))
            self.states = [*self.states, chains.normals[level]][-kept:]
            free = level + 1 < levels and not choices.subchains and totals[level + 1, SOLVES] >= 32
            if free and rates[level + 1] < np.clip(costs[level] / costs[level + 1], 0.1, 0.4):
                steps[level + 1], rates[level + 1] = steps[level], rates[level]
                self.level, self.since, self.states = level + 1, draw, []
        if choices.subchains:
            return replace(found, steps=steps)
        level, lengths = self.level, np.ones(levels - 1, dtype=np.int64)
        costs[level] *= 1 + 2 * self._leaps(steps[level])
        renewal = rates[level] * (0.7 if self.adjoint else 1 - math.cos(steps[level]))
        lengths[level:] = tuning.subchains_for(renewal, rates[level:], costs[level:])
        return replace(found, steps=steps, subchains=lengths)

    def guide(self, problem: Problem, linear: Linearisation, tuned: Tuning) -> Guide:
        """From the linearisations' mean information, mended by what the chains show beyond doubt."""
        level, (states, _, size) = self.level, linear.jacobians.shape
        leaps, width = self._leaps(tuned.steps[level]), tuned.widths[level]
        if not size:
            return Guide(level, np.zeros((0, linear.normals.shape[1])), np.zeros(0), np.zeros(0), leaps)
        scaled = linear.jacobians / width[:, None]
        residuals = (linear.predictions + tuned.shifts[level] - problem.observed) / width
        wanted = np.einsum("son,sn->so", scaled, linear.normals) - residuals
        least = LEAST_INFORMATION[bool(self.adjoint)]
        information, directions = informed(scaled.reshape(-1, size) / math.sqrt(states), least)
        centre = directions @ np.einsum("so,son->n", wanted, scaled) / states / (1 + information)
        guide = Guide(level, directions, centre, 1 / np.sqrt(1 + information), leaps)
        if self.states and len(information):
            guide, self.stretch = _mended(guide, self.states)
        return replace(guide, leaps=self._leaps(tuned.steps[level]))

    def _steps(self, before: Floats, rates: Floats, warm: bool) -> Floats:
        """For a normal target the acceptance is 2 Φ(−c · step), and with gradients 2 Φ(−c · step²).

        Near the step at which trajectories turn unstable it falls far faster, so `warm` chains go gently.
        """
        level, wanted = self.level, np.full(len(before), ACCEPTANCE[bool(self.adjoint)])
        factors = np.clip(ndtri(wanted / 2) / ndtri(rates / 2), 1 / 3, 2)
        power = (0.2 if warm else 0.4) if self.adjoint else 1
        angle = min(before[level] * factors[level] ** power, QUARTER_TURN)
        steps = np.clip(before * factors, SHORTEST_DETAIL if self.adjoint else min(angle, SHORTEST_DETAIL), 1)
        steps[level] = angle
        return steps

    def _leaps(self, angle: float) -> int:
        return int(np.clip(round(TURN * self.stretch / angle), 1, MOST_LEAPS)) if self.adjoint else 0


def _mended(guide: Guide, states: Sequence[Floats]) -> tuple[Guide, float]:
    """Towards the chains' mean and half way to their covariance, with the most by which they are still wider.

    A curved valley is longer than the mean information says, but no wider. The chains are independent, so
    the scatter among them tells how much of what they show is noise, and that is taken off.
    """
    along = (np.stack(states, axis=1) @ guide.directions.T - guide.centre) / guide.scales
    chains, rounds, rank = along.shape
    mean = along.mean(axis=(0, 1))
    offset = mean * _signal(float(mean @ mean), along.mean(axis=1).var(axis=0, ddof=1).sum() / chains)
    along -= mean
    covariance = np.tensordot(along, along, ((0, 1), (0, 1))) / (chains * rounds)
    squares = np.square(along @ along.swapaxes(1, 2) / rounds).sum(axis=(1, 2)).mean()
    noise = (squares - np.square(covariance).sum()) / (chains - 1)
    even = np.eye(rank) * np.clip(covariance.trace() / rank, 0.25, 4)
    values, vectors = np.linalg.eigh(
        even + (covariance - even) * _signal(np.square(covariance - even).sum(), noise)
    )
    stretches = np.clip(values, 0.25, 1e4) ** 0.25
    axes, scales, _ = np.linalg.svd(guide.scales[:, None] * vectors * stretches)
    centre = (guide.centre + guide.scales * offset) @ axes
    return replace(guide, directions=axes.T @ guide.directions, centre=centre, scales=scales), max(
        stretches[-1], 1
    )


def _signal(square: float, noise: float) -> float:
    """The share of an estimate that its noise does not account for, after James and Stein."""
    return max(0.0, 1 - noise / max(square, 1e-300))

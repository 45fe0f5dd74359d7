"""Multilevel Metropolis–Hastings, after Efendiev, Jin, Presho and Tan: Algorithm 3 and the sum (5.5).

A proposal reaches level l only if level l − 1 has accepted it, and is then accepted with probability

    min(1, π_l(k) π_{l−1}(k_m) / (π_l(k_m) π_{l−1}(k))).

This departs from the printed algorithm in three ways.

- Every level starts from the state of the level above, and returns to it after a rejection. As printed,
  the levels drift apart and the chain is biased.
- A level may take several steps for one of the next, and passes on one of its last states at random
  (Lykkegaard, Dodwell, Fox, Mingas and Scheichl). With subchains of 1 this is the paper's screening.
- In Q̂_l, F_{l−1} is taken at the state that was passed on, not from an independent chain. That state has
  the law of those that level l − 1 averages, so the sum telescopes exactly, and an accepted proposal
  adds only the small difference between two levels.

A chain sticks wherever π_l / π_{l−1} is far larger than in the bulk, as it can be at a draw from the prior.
So coarse likelihoods have heavy tails, and during burn-in a far better proposal is always accepted.

Each chain's numbers depend on the seed and its own index alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Bools, Floats, Lanes, as_rows
from mlmcuq.strategies.chains.hamiltonian import Hamiltonian
from mlmcuq.strategies.chains.state import (
    ACCEPTED,
    KEPT_NORMALS,
    SOLVES,
    STEPS,
    Chains,
    Draws,
    Forward,
    Guide,
    Problem,
    Tuning,
    window,
)

MOST_CHAINS = 2**20
FIRST_STREAM = 2**16
"""Of the generator's levels; those below it are Monte Carlo's."""


class State(NamedTuple):
    """On one level, with a row for each chain."""

    normals: Floats
    outputs: Floats
    potential: Floats
    """(chains, 1): −log π_l, without the prior if the proposal keeps that by itself."""


class Step(NamedTuple):
    """The lists go up to the level that stepped, and `passed` to the one below."""

    states: list[State]
    moved: Bools
    kept: list[Floats]
    """The mean outputs of the states that count."""
    passed: list[Floats]
    """The mean outputs of the states that were passed on."""


def log_acceptance(before: Floats, after: Floats) -> Floats:
    """From the potentials of π_l / π_{l−1}."""
    return before - after


def start(forward: Forward, problem: Problem, levels: int, chains: range) -> Chains:
    """Independent draws from the prior, which are spread widely enough for R-hat to mean something."""
    return at_normals(
        forward, problem, levels, standard_normals(problem.seed, 0, 0, chains, forward.size(levels - 1))
    )


def refined(forward: Forward, problem: Problem, coarser: Chains, chains: range) -> Chains:
    """Those chains with one more level, whose further normals are from the prior."""
    level = len(coarser.normals)
    noise = standard_normals(problem.seed, 0, level, chains, forward.size(level))
    found = at_normals(
        forward,
        problem,
        level + 1,
        noise + forward.extend(level, coarser.normals[-1] - forward.restrict(level, noise)),
    )
    found.clocks[:, :level] = coarser.clocks
    return found


def at_normals(forward: Forward, problem: Problem, levels: int, finest: Floats) -> Chains:
    """Chains that are at those normals of the finest level, and have taken no step."""
    normals = [finest]
    for level in range(levels - 1, 0, -1):
        normals.insert(0, forward.restrict(level, normals[0]))
    outputs = [forward.outputs(level, part) for level, part in enumerate(normals)]
    sums = [np.zeros_like(part[:, problem.field]) for part in outputs]
    clocks, tallies = (np.zeros((len(finest), levels, *last), dtype=np.int64) for last in ((), (3,)))
    return Chains(normals, outputs, clocks, tallies, sums, sums[-1].copy(), sums[-1].copy())


class Screening:
    def __init__(
        self, forward: Forward, problem: Problem, tuning: Tuning, chains: range, guide: Guide | None = None
    ) -> None:
        self.forward, self.problem, self.tuning, self.chains = forward, problem, tuning, chains
        self.guide = guide
        if guide:
            self._slopes = forward.slopes(guide.level) if guide.leaps else None
            self._motion = Hamiltonian(guide, self._force if self._slopes else None, len(problem.observed))

    def advance(self, chains: Chains, count: int) -> tuple[Chains, Draws]:
        """So many steps of the finest level. How a run is cut into these changes no bit of it."""
        problem, levels, rows = self.problem, len(chains.normals), len(self.chains)
        self._clocks, self._tallies = chains.clocks.copy(), chains.tallies.copy()
        states = [self._state(level, chains.normals[level], chains.outputs[level]) for level in range(levels)]
        sums = [part.copy() for part in chains.field_sums]
        mean, squares = chains.field_mean.copy(), chains.field_squares.copy()
        size, scalars = self.forward.size(levels - 1), slice(problem.quantities)
        values, terms = np.zeros((2, rows, count, levels, problem.quantities))
        misfits, normals = (
            np.zeros((rows, count, levels)),
            np.zeros((rows, count, size * (size <= KEPT_NORMALS))),
        )
        for draw in range(count):
            states, _, kept, passed = self._step(states)
            for level, state in enumerate(states):
                values[:, draw, level] = state.outputs[:, scalars]
                residuals = state.outputs[:, problem.predictions] - problem.observed
                misfits[:, draw, level] = _half_square(residuals / problem.noise_sd)[:, 0]
                terms[:, draw, level] = kept[level][:, scalars] - (
                    passed[level - 1][:, scalars] if level else 0
                )
                sums[level] += kept[level][:, problem.field]
            for total, taken in zip(sums, passed, strict=False):
                total -= taken[:, problem.field]
            normals[:, draw] = states[-1].normals[:, : normals.shape[2]]
            field = states[-1].outputs[:, problem.field]
            deviation = field - mean
            mean += deviation / self._tallies[:, -1, STEPS, None]
            squares += deviation * (field - mean)
        ends = [state.normals for state in states], [state.outputs for state in states]
        return Chains(*ends, self._clocks, self._tallies, sums, mean, squares), Draws(
            values, misfits, terms, normals
        )

    def _step(self, states: list[State]) -> Step:
        """One step of the last of those levels."""
        level, now = len(states) - 1, states[-1]
        guided = self.guide is not None and level == self.guide.level
        detailed = guided or not level or self.forward.size(level) > self.forward.size(level - 1)
        size = 2 + guided + self.forward.size(level) * detailed
        random = standard_normals(
            self.problem.seed, level + 1, int(self._clocks[0, level]), self.chains, size
        )
        self._clocks[:, level] += 1
        if guided:
            return self._guided(states, random)
        if not level:
            step = self.tuning.steps[0] * np.exp(self.tuning.jitter * random[:, 1:2])
            normals = self._perturbed(now.normals, random[:, 2:], step)
            below = Step([], np.ones(len(normals), dtype=bool), [], [])
            proposal = self._state(0, normals, self.forward.outputs(0, normals))
            ratio = log_acceptance(now.potential, proposal.potential)
        else:
            below = self._subchain(states[:-1], ndtr(random[:, 1]))
            proposal = self._proposal(level, now, below, random[:, 2:])
            ratio = log_acceptance(
                now.potential - states[-2].potential, proposal.potential - below.states[-1].potential
            )
            ratio = np.maximum(ratio, log_acceptance(now.potential, proposal.potential) - self.tuning.rescue)
        accepted = below.moved & (log_ndtr(random[:, 0]) < ratio[:, 0])
        tallies = self._tallies[:, level]
        tallies[:, STEPS] += 1
        tallies[:, SOLVES] += below.moved
        tallies[:, ACCEPTED] += accepted
        states = _where(accepted, [*below.states, proposal], states)
        return Step(states, accepted, [*below.kept, states[-1].outputs], below.passed)

    def _guided(self, states: list[State], random: Floats) -> Step:
        """A step of the level that proposes."""
        level, now, threshold = len(states) - 1, states[-1], log_ndtr(random[:, :1])
        angle, spread = self.tuning.steps[level], random[:, 1:2]
        # Short steps come often enough to free a chain from a narrow place.
        if self._slopes:
            angles = angle * 1.25 * ndtr(spread) ** 0.4
        else:
            angles = np.minimum(
                angle * np.exp(self.tuning.jitter * np.minimum(spread, 2 * spread + 0.5)), np.pi / 2
            )
        normals, gain = self._motion.propose(now.normals, now.potential, random[:, 2:], angles)
        # No rescue is for a trajectory that has run wild, whose end the model may not solve.
        tame = gain > -2 * (now.potential + self.tuning.rescue)
        gain = np.where(tame, np.maximum(gain, -self.tuning.rescue), gain)
        # No potential is negative, so some proposals need no solve to be rejected.
        hopeful = (threshold < gain + now.potential)[:, 0]
        proposal = self._solved(level, now, normals, hopeful)
        accepted = hopeful & (threshold < gain + log_acceptance(now.potential, proposal.potential))[:, 0]
        self._tallies[:, level, [STEPS, SOLVES]] += 1
        return self._followed(states, proposal, accepted)

    def _followed(self, states: list[State], proposal: State, accepted: Bools) -> Step:
        """The levels below the one that proposes take its states, from which the bias is told."""
        found = _where(accepted, [proposal], states[-1:])
        self._tallies[:, len(states) - 1, ACCEPTED] += accepted
        for level in range(len(states) - 2, -1, -1):
            normals = self.forward.restrict(level + 1, found[0].normals)
            found.insert(0, self._solved(level, states[level], normals, accepted))
        outputs = [state.outputs for state in found]
        return Step(found, accepted, outputs, outputs[:-1])

    def _solved(self, level: int, now: State, normals: Floats, chosen: Bools) -> State:
        """The chosen rows take those normals, and are solved side by side in the lanes."""
        if not chosen.any():
            return now
        found, normals = State(*(part.copy() for part in now)), normals[chosen]
        for part, solved in zip(
            found, self._state(level, normals, self.forward.outputs(level, normals)), strict=True
        ):
            part[chosen] = solved
        return found

    def _force(self, normals: Lanes) -> tuple[Floats, Lanes]:
        assert self.guide
        assert self._slopes
        level, tuning = self.guide.level, self.tuning
        offset, widths = (
            (tuning.shifts[level] - self.problem.observed)[:, None],
            tuning.widths[level, :, None],
        )

        predictions, by_normals = self._slopes(normals)
        scaled = (predictions + offset) / widths
        norms = np.sqrt(np.square(scaled).sum(axis=1, keepdims=True))
        gradient = by_normals(scaled / widths * np.minimum(1, tuning.radii[level] / norms))
        return self._potential(level, as_rows(predictions)), gradient

    def _subchain(self, states: list[State], uniform: Floats) -> Step:
        """Steps of the last of those levels, and the states that it passes on."""
        length = int(self.tuning.subchains[len(states) - 1])
        counted = window(length)
        picks = length - 1 - np.minimum((uniform * counted).astype(int), counted - 1)
        chosen, moved = states, np.zeros(len(uniform), dtype=bool)
        sums = [np.zeros_like(state.outputs) for state in (*states, *states[:-1])]
        for index in range(length):
            step = self._step(states)
            states = step.states
            moved |= step.moved & (index <= picks)
            if index >= length - counted:
                chosen = _where(picks == index, states, chosen)
                for total, part in zip(sums, step.kept + step.passed, strict=True):
                    total += part
        means: list[Floats] = [total / counted for total in sums]
        return Step(chosen, moved, means[: len(states)], [*means[len(states) :], chosen[-1].outputs])

    def _proposal(self, level: int, now: State, below: Step, noise: Floats) -> State:
        """Only the chains that the level below has moved are solved, side by side in the lanes."""
        if not len(rows := np.flatnonzero(below.moved)):
            return now
        normals = below.states[-1].normals[rows]
        if noise.shape[1]:
            detail = self._perturbed(now.normals[rows], noise[rows], self.tuning.steps[level])
            normals = detail + self.forward.extend(level, normals - self.forward.restrict(level, detail))
        proposed = now.normals.copy()
        proposed[rows] = normals
        return self._solved(level, now, proposed, below.moved)

    def _perturbed(self, normals: Floats, noise: Floats, step: Floats) -> Floats:
        """k + δ ε, or by preconditioned Crank–Nicolson √(1 − β²) k + β ε."""
        if self.problem.random_walk:
            return normals + step * noise
        step = np.minimum(step, 1)
        return np.sqrt(1 - step * step) * normals + step * noise

    def _state(self, level: int, normals: Floats, outputs: Floats) -> State:
        potential = self._potential(level, outputs[:, self.problem.predictions])
        return State(
            normals, outputs, potential + _half_square(normals) if self.problem.random_walk else potential
        )

    def _potential(self, level: int, predictions: Floats) -> Floats:
        tuning = self.tuning
        potential = _half_square(
            (predictions + (tuning.shifts[level] - self.problem.observed)) / tuning.widths[level]
        )
        return potential - 0.5 * np.square(np.maximum(np.sqrt(2 * potential) - tuning.radii[level], 0))


def _half_square(rows: Floats) -> Floats:
    # In C order each row is summed by itself, so its last bits do not depend on how many there are.
    return 0.5 * np.square(rows, order="C").sum(axis=1, keepdims=True)


def _where(chosen: Bools, these: Sequence[State], others: Sequence[State]) -> list[State]:
    rows = chosen[:, None]
    return [
        State(*[np.where(rows, a, b) for a, b in zip(this, other, strict=True)])
        for this, other in zip(these, others, strict=True)
    ]


def standard_normals(seed: int, stream: int, clock: int, chains: range, size: int) -> Floats:
    first = clock * MOST_CHAINS + chains.start
    lanes = kernels.normals(seed, FIRST_STREAM + stream, first, len(chains) // LANES, size)
    return as_rows(lanes)

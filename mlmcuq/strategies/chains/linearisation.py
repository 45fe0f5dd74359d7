"""How a level's predictions change with its normals, and the most probable normals, by Gauss–Newton."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from mlmcuq.arrays import LANES, Floats, Ints, as_rows
from mlmcuq.config.errors import RunError
from mlmcuq.strategies.chains.state import Forward, Problem, as_lanes

MOST_STATES, MOST_ROWS, MOST_VALUES = 16, 1024, 2**23
"""Of the Jacobians at several states together. One is always taken."""
LARGEST_JACOBIAN = 2**26
"""With more values than this, no directions are sought."""
ALL_DIRECTIONS, LEADING_DIRECTIONS = 1024, 512
"""An ensemble has a member for each normal if there are at most so many, and else the second number."""
NUDGE = 0.01
"""Of a member, in the prior's standard deviations. It is long enough for a model that solves roughly."""
ITERATIONS = {True: 60, False: 12}
SETTLED = {True: 0.05, False: 0.5}
"""With an adjoint and without: the most steps, and the fall in −log π at which they end."""
LONGEST_STEP, SHORTENINGS = 1.5, 10


@dataclass(frozen=True)
class Linearisation:
    """Of one level, at some states."""

    normals: Floats
    predictions: Floats
    jacobians: Floats
    """(states, observations, normals). If nothing is known of them, the last axis is empty."""
    adjoint: bool

    def at(self, states: Ints) -> "Linearisation":
        return Linearisation(
            self.normals[states], self.predictions[states], self.jacobians[states], self.adjoint
        )


class Fit:
    """One level's posterior. Its predictions are shifted, and their errors have that width."""

    def __init__(self, forward: Forward, problem: Problem, level: int, shift: Floats, width: Floats) -> None:
        self.forward, self.problem, self.level, self.width = forward, problem, level, width
        self.observed, self.size = problem.observed - shift, forward.size(level)
        self._slopes = forward.slopes(level)
        self.adjoint, self.affordable = bool(self._slopes), len(self.observed) * self.size <= LARGEST_JACOBIAN

    @property
    def most_states(self) -> int:
        """At which a Jacobian can be afforded."""
        rows = min(MOST_VALUES // self.size, MOST_ROWS if self.size > MOST_ROWS else MOST_VALUES)
        most = min(rows // len(self.observed), MOST_STATES if self.adjoint else ALL_DIRECTIONS // self.size)
        return int(np.clip(most, 1, MOST_STATES))

    def predicted(self, normals: Floats) -> Floats:
        return self.forward.outputs(self.level, normals)[:, self.problem.predictions]

    def tried(self, normals: Floats) -> Floats:
        """NaN where the model fails. The chains may never go there, and will say so if they do."""
        try:
            return self.predicted(normals)
        except RunError:
            if len(normals) == 1:
                return np.full((1, len(self.observed)), np.nan)
            return np.concatenate([self.tried(half) for half in np.array_split(normals, 2)])

    def residuals(self, predictions: Floats) -> Floats:
        return (predictions - self.observed) / self.width

    def costs(self, normals: Floats, predictions: Floats) -> Floats:
        """−log π."""
        return (np.square(normals).sum(axis=1) + np.square(self.residuals(predictions)).sum(axis=1)) / 2

    def linearised(self, normals: Floats) -> Linearisation:
        predictions = self.predicted(normals)
        return Linearisation(normals, predictions, self._jacobians(normals, predictions), self.adjoint)

    def most_probable(self, starts: Floats) -> Linearisation:
        """From each of those states, or only the first if it finds no directions."""
        normals, predictions = starts.copy(), self.tried(starts)
        if not self.affordable or not self._smooth(normals[0], predictions[0]):
            return Linearisation(
                normals[:1], predictions[:1], np.zeros((1, len(self.observed), 0)), self.adjoint
            )
        jacobians, going = self._jacobians(normals, predictions), np.arange(len(normals))
        for _ in range(ITERATIONS[self.adjoint]):
            before, steps = self.costs(normals, predictions), np.zeros_like(normals)
            for row in going:
                scaled = jacobians[row] / self.width[:, None]
                steps[row] = (
                    solved(scaled, scaled @ normals[row] - self.residuals(predictions[row])) - normals[row]
                )
            # The model may not take a wild field.
            steps *= LONGEST_STEP / np.abs(steps).max(axis=1, keepdims=True, initial=LONGEST_STEP)
            waiting = going
            for _ in range(SHORTENINGS):
                trials = normals[waiting] + steps[waiting]
                better = self.costs(trials, found := self.tried(trials)) < before[waiting]
                normals[waiting[better]], predictions[waiting[better]] = trials[better], found[better]
                if not len(waiting := waiting[~better]):
                    break
                steps /= 2
            if not len(
                going := np.flatnonzero(before - self.costs(normals, predictions) > SETTLED[self.adjoint])
            ):
                break
            jacobians[going] = self._jacobians(normals[going], predictions[going])
        return Linearisation(normals, predictions, jacobians, self.adjoint)

    def _jacobians(self, normals: Floats, predictions: Floats) -> Floats:
        """By a substitution for each observation, or else from an ensemble round each state."""
        if self._slopes:
            values, by_normals = self._slopes(as_lanes(normals))
            units = np.eye(len(self.observed))[:, :, None]
            rows = [
                as_rows(by_normals(np.broadcast_to(unit, values.shape)))[: len(normals)] for unit in units
            ]
            found = np.stack(rows, axis=1)
        else:
            pairs = zip(normals, predictions, strict=True)
            changes = [self.tried(state + NUDGE * self._members) - there for state, there in pairs]
            found = np.nan_to_num(np.array(changes) / NUDGE).swapaxes(1, 2) @ self._members
        return np.nan_to_num(found, posinf=0, neginf=0)

    @cached_property
    def _members(self) -> Floats:
        if self.size <= ALL_DIRECTIONS:
            return np.eye(self.size)
        return self.forward.leading(
            self.level, max(min(LEADING_DIRECTIONS, 4 * MOST_VALUES // self.size), LANES)
        )

    def _smooth(self, state: Floats, predictions: Floats) -> bool:
        """Whether short steps change the predictions in proportion. Under facies they jump, or stay."""
        if self.adjoint or not np.isfinite(predictions).all():
            return bool(np.isfinite(predictions).all())
        step = NUDGE * np.random.default_rng(0).standard_normal(self.size)
        found = self.tried(state + np.outer([1, -1, 0.2, -0.2], step)) / self.width
        long, short = found[0] - found[1], 5 * (found[2] - found[3])
        return bool(np.linalg.norm(long - short) <= np.linalg.norm(long) / 4)


def solved(scaled: Floats, data: Floats) -> Floats:
    """(I + JᵀJ)⁻¹ Jᵀ times each row of the data: the most probable normals, if the model were linear."""
    wide = len(scaled) < scaled.shape[1]
    gram = scaled @ scaled.T if wide else scaled.T @ scaled
    gram += np.eye(len(gram)) * (1 + 1e-14 * gram.trace())
    return np.linalg.solve(gram, data.T).T @ scaled if wide else np.linalg.solve(gram, (data @ scaled).T).T


def informed(scaled: Floats, least: float) -> tuple[Floats, Floats]:
    """The eigenvalues of JᵀJ that are over the least, falling, and their eigenvectors as rows."""
    wide = len(scaled) < scaled.shape[1]
    values, vectors = scipy.linalg.eigh(scaled @ scaled.T if wide else scaled.T @ scaled, driver="evd")
    kept = np.flatnonzero(values > max(least, 1e-14 * values[-1]))[::-1]
    # The proposal is exact only if they are orthonormal to rounding.
    return values[kept], np.linalg.qr(scaled.T @ vectors[:, kept] if wide else vectors[:, kept])[0].T

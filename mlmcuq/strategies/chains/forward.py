"""What a rank does with a leg: build the levels if it must, and solve them for its chains."""

import functools
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats, Lanes, as_rows
from mlmcuq.config.errors import RunError
from mlmcuq.config.load import located
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.hierarchy import LevelInfo
from mlmcuq.core.inputs import NoGradientError, Sampler, ability
from mlmcuq.core.models import SampleError
from mlmcuq.parallel.scheduler import Task
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.simulation import Simulation
from mlmcuq.store.result import SAMPLE_PHASES
from mlmcuq.strategies.chains.screening import Screening, refined, start
from mlmcuq.strategies.chains.state import Chains, Draws, Forward, Guide, Problem, Slopes, Tuning, as_lanes


@dataclass(frozen=True)
class ChainReply:
    """What a leg gives. Its tables have a row for each level."""

    chains: Chains
    draws: Draws | None
    setup: Floats
    seconds: Floats
    work: Floats
    infos: Sequence[LevelInfo]
    """If the chains have just started."""


@dataclass(frozen=True, kw_only=True)
class ChainTask(Task):
    """The chains from `first` on take some draws, with `level` as the finest.

    With no tuning they start: from the prior, or from their states, which then lack the finest level.
    """

    problem: Problem
    chains: Chains | None = None
    tuning: Tuning | None = None
    guide: Guide | None = None
    draws: int = 0
    bulky = True

    def run(self, simulation: Simulation, group: RankGroup) -> ChainReply:
        levels = range(self.level + 1)
        forward, begun = NestedLevels(simulation, len(levels), self.problem), time.perf_counter()
        states, draws = self.advanced(forward)
        # The time between solves goes to proposals, about in proportion to the normals that they move.
        moved = forward.work[:, 0] * [forward.size(level) for level in levels]
        forward.seconds[:, 0] = (
            (time.perf_counter() - begun - forward.seconds.sum()) * moved / max(moved.sum(), 1)
        )
        infos = [] if draws else [simulation.ready[level].info for level in levels]
        return ChainReply(states, draws, forward.setup, forward.seconds, forward.work, infos)

    def advanced(self, forward: Forward) -> tuple[Chains, Draws | None]:
        chains = range(self.first, self.first + self.count)
        if not self.chains:
            return start(forward, self.problem, self.level + 1, chains), None
        if not self.tuning:
            return refined(forward, self.problem, self.chains, chains), None
        return Screening(forward, self.problem, self.tuning, chains, self.guide).advance(
            self.chains, self.draws
        )


@dataclass(frozen=True, kw_only=True)
class Errand(Task):
    """Other work on the levels, for one rank."""

    problem: Problem
    work: Callable[[Forward, Problem], Any]
    bulky = True

    def run(self, simulation: Simulation, group: RankGroup) -> Any:
        return self.work(NestedLevels(simulation, self.level + 1, self.problem), self.problem)


_GRADIENTS: weakref.WeakKeyDictionary[Any, dict[tuple[int, ...], Any]] = weakref.WeakKeyDictionary()
"""By simulator and columns, so that they outlast a leg."""


class NestedLevels:
    """The chains' `Forward`. A row of normals holds each input's in turn."""

    def __init__(self, simulation: Simulation, count: int, problem: Problem | None = None) -> None:
        self._named = list(problem.named if problem else ())
        first = problem.quantities if problem else 0
        self._columns = (*range(first, len(simulation.names)), *self._named)
        self.setup = np.array([simulation.prepare(level, coupled=False) for level in range(count)])
        self.seconds, self.work = np.zeros((count, len(SAMPLE_PHASES))), np.zeros((count, 3))
        self._simulators = [simulation.ready[level].simulator for level in range(count)]
        self._parts = [noise_parts(simulator.samplers) for simulator in self._simulators]
        with located(simulation.document):
            self._restrictions = [
                list(map(_restriction, fine.samplers, coarse.samplers))
                for coarse, fine in zip(self._simulators, self._simulators[1:], strict=False)
            ]

    def size(self, level: int) -> int:
        return self._parts[level][-1].stop

    def restrict(self, level: int, normals: Floats) -> Floats:
        return _mapped([pair[0] for pair in self._restrictions[level - 1]], self._parts[level], normals)

    def extend(self, level: int, below: Floats) -> Floats:
        return _mapped([pair[1] for pair in self._restrictions[level - 1]], self._parts[level - 1], below)

    def outputs(self, level: int, normals: Floats) -> Floats:
        simulator, watch, found = self._simulators[level], Stopwatch(SAMPLE_PHASES), []
        for first in range(0, len(normals), LANES * simulator.blocks):
            rows = normals[first : first + LANES * simulator.blocks]
            try:
                (outputs,) = simulator.evaluate(
                    [as_lanes(rows[:, part]) for part in self._parts[level]], slice(0, len(rows)), watch
                )
            except SampleError as error:  # to reject it in silence would cut a part out of the posterior
                raise RunError(f"a proposal on level {level} failed: {error}") from None
            self.work[level] += len(rows), outputs.solves or len(rows), outputs.iterations
            maps = [] if outputs.field is None else [outputs.field]
            found.append(np.hstack([outputs.values, outputs.values[:, self._named], *maps]))
        self.seconds[level] += watch.seconds
        return np.concatenate(found)

    def slopes(self, level: int) -> Slopes | None:
        simulator = self._simulators[level]
        if self._columns not in (known := _GRADIENTS.setdefault(simulator, {})):
            known[self._columns] = None
            with suppress(NoGradientError):
                known[self._columns] = ability(simulator, "gradients")(self._columns)
        if not (gradients := known[self._columns]):
            return None

        def timed(function: Callable[[Lanes], Any], given: Lanes) -> Any:
            begun = time.perf_counter()
            with np.errstate(all="ignore"):
                found = function(given)
            self.seconds[level, SAMPLE_PHASES.index("solve")] += time.perf_counter() - begun
            return found

        def slopes(normals: Lanes) -> tuple[Lanes, Callable[[Lanes], Lanes]]:
            self.work[level, :2] += LANES * len(normals)
            predictions, by_normals = timed(gradients, normals)
            return predictions, functools.partial(timed, by_normals)

        return slopes

    def leading(self, level: int, count: int) -> Floats:
        """Each sampler's, by subspace iteration. One that has no transpose gives its first normals."""
        found = []
        for sampler, part in zip(self._simulators[level].samplers, self._parts[level], strict=True):
            rows: Floats = np.eye(min(count, sampler.noise_size), sampler.noise_size)
            if sampler.noise_size > count:
                with suppress(NoGradientError):
                    trials: Floats = np.random.default_rng(0).standard_normal(rows.shape)
                    for _ in range(2):
                        blocks = as_lanes(trials)[:, None]
                        images = np.concatenate([sampler.transposed(sampler(block)[0]) for block in blocks])
                        rows = trials = np.linalg.qr(as_rows(images)[:count].T)[0].T
            found.append(np.pad(rows, ((0, 0), (part.start, self.size(level) - part.stop))))
        return np.concatenate(found)


def noise_parts(samplers: Sequence[Sampler]) -> list[slice]:
    ends = np.cumsum([sampler.noise_size for sampler in samplers]).tolist()
    return list(map(slice, [0, *ends], ends))


@functools.lru_cache(maxsize=64)
def _restriction(fine: Sampler, coarse: Sampler) -> tuple[Any, Any]:
    """None for an input that has the same normals on both levels."""
    return (None, None) if fine.noise_size == coarse.noise_size else fine.restriction(coarse)


def _mapped(matrices: Sequence[Any], parts: Sequence[slice], normals: Floats) -> Floats:
    if not any(matrices):
        return normals
    pairs = zip(matrices, (normals[:, part] for part in parts), strict=True)
    return np.hstack(
        [as_rows(matrix @ as_lanes(rows))[: len(rows)] if matrix else rows for matrix, rows in pairs]
    )

"""What a rank does with a leg: build the levels if it must, and solve them for its chains."""

import functools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes, as_rows
from mlmcuq.config.errors import RunError
from mlmcuq.config.load import located
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.hierarchy import LevelInfo
from mlmcuq.core.inputs import Sampler
from mlmcuq.core.models import SampleError
from mlmcuq.parallel.scheduler import Task
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.simulation import Simulation
from mlmcuq.store.result import SAMPLE_PHASES
from mlmcuq.strategies.chains.screening import Screening, start
from mlmcuq.strategies.chains.state import Chains, Draws, Problem, Tuning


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
    """The chains from `first` on take some draws, with `level` as the finest. With no states they start."""

    problem: Problem
    chains: Chains | None = None
    tuning: Tuning | None = None
    draws: int = 0
    bulky = True

    def run(self, simulation: Simulation, group: RankGroup) -> ChainReply:
        levels, chains = range(self.level + 1), range(self.first, self.first + self.count)
        forward, begun = NestedLevels(simulation, len(levels)), time.perf_counter()
        if self.chains and self.tuning:
            states, draws = Screening(forward, self.problem, self.tuning, chains).advance(
                self.chains, self.draws
            )
        else:
            states, draws = start(forward, self.problem, len(levels), chains), None
        # The time between solves goes to proposals, about in proportion to the normals that they move.
        moved = forward.work[:, 0] * [forward.size(level) for level in levels]
        forward.seconds[:, 0] = (time.perf_counter() - begun - forward.seconds.sum()) * moved / moved.sum()
        infos = [] if draws else [simulation.ready[level].info for level in levels]
        return ChainReply(states, draws, forward.setup, forward.seconds, forward.work, infos)


class NestedLevels:
    """The chains' `Forward`. A row of normals holds each input's in turn."""

    def __init__(self, simulation: Simulation, count: int) -> None:
        self.setup = np.array([simulation.prepare(level, coupled=False) for level in range(count)])
        self.seconds, self.work = np.zeros((count, len(SAMPLE_PHASES))), np.zeros((count, 3))
        self._simulators = [simulation.ready[level].simulator for level in range(count)]
        self._parts = [_parts(simulator.samplers) for simulator in self._simulators]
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
                    [_lanes(rows[:, part]) for part in self._parts[level]], slice(0, len(rows)), watch
                )
            except SampleError as error:  # to reject it in silence would cut a part out of the posterior
                raise RunError(f"a proposal on level {level} failed: {error}") from None
            self.work[level] += len(rows), outputs.solves or len(rows), outputs.iterations
            found.append(
                outputs.values if outputs.field is None else np.hstack([outputs.values, outputs.field])
            )
        self.seconds[level] += watch.seconds
        return np.concatenate(found)


def _parts(samplers: Sequence[Sampler]) -> list[slice]:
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
        [as_rows(matrix @ _lanes(rows))[: len(rows)] if matrix else rows for matrix, rows in pairs]
    )


def _lanes(rows: Floats) -> Lanes:
    """Spare lanes repeat the last row."""
    blocks, size = -(-len(rows) // LANES), rows.shape[1]
    if spare := LANES * blocks - len(rows):
        rows = np.concatenate([rows, *[rows[-1:]] * spare])
    lanes = kernels.empty(blocks, size)
    lanes[:] = rows.reshape(blocks, LANES, size).swapaxes(1, 2)
    return lanes

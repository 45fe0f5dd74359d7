"""What a rank does with a leg: build the levels if it must, and solve them for its chains."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes, as_rows
from mlmcuq.config.errors import RunError
from mlmcuq.core.inputs import ConstantSampler, Sampler
from mlmcuq.inputs.matern.nesting import restriction
from mlmcuq.methods.cut_cells.equation import EmbeddedPlan
from mlmcuq.methods.cut_cells.problem import NoAnswerError
from mlmcuq.parallel.scheduler import Task
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.chunks import blocks_within
from mlmcuq.simulation.simulation import CHUNK_VALUES, Stopwatch
from mlmcuq.store.result import SAMPLE_PHASES, SETUP_PHASES
from mlmcuq.strategies.chains.posterior import Posterior
from mlmcuq.strategies.chains.rounds import ChainReply, ChainTask
from mlmcuq.strategies.chains.screening import Screening, start
from mlmcuq.study.build import Builder
from mlmcuq.study.kinds import worker_for
from mlmcuq.study.plan import located


class ChainWorker:
    """The pool's worker, and the chains' `Forward`. All the `world`'s ranks make theirs together.

    With random geometry, a level's first normals make the shape, and are the same on every level.
    """

    def __init__(self, posterior: Posterior, world: RankGroup = SERIAL, memory: float = np.inf) -> None:
        self.posterior, self.problem, self.plan = posterior, posterior.problem, posterior.plan
        self.simulation = worker_for(posterior.observing(), world, memory)
        self.built = self.simulation.plan
        self._shapes = self.built.shapes if isinstance(self.built, EmbeddedPlan) else None
        self._shared = self._shapes.noise_size if self._shapes else 0
        self._models: list[Any] = []
        self._samplers: list[Sampler] = []
        self._restrictions: dict[int, tuple[Any, Any]] = {}
        self._seconds = np.zeros((len(self.built.levels), len(SAMPLE_PHASES)))
        self._work = np.zeros((len(self.built.levels), 3))

    def perform(self, task: Task, group: RankGroup) -> ChainReply:
        assert isinstance(task, ChainTask)
        levels, chains = task.level + 1, range(task.first, task.first + task.count)
        setup = np.array([self.prepare(level) for level in range(levels)])
        self._seconds[:], self._work[:], begun = 0, 0, time.perf_counter()
        if task.chains and task.tuning:
            states, draws = Screening(self, self.problem, task.tuning, chains).advance(
                task.chains, task.draws
            )
        else:
            states, draws = start(self, self.problem, levels, chains), None
        seconds, work = self._seconds[:levels].copy(), self._work[:levels].copy()
        # The time between solves goes to proposals, about in proportion to the normals that they move.
        moved = work[:, 0] * [self.size(level) for level in range(levels)]
        seconds[:, 0] = (time.perf_counter() - begun - seconds.sum()) * moved / moved.sum()
        prepared = [] if draws else [self.simulation.describe(level) for level in range(levels)]
        return ChainReply(states, draws, setup, seconds, work, prepared)

    def regroup(self, sizes: Sequence[int]) -> None:
        """Chains have no groups."""

    def release(self, group: RankGroup) -> None:
        """Nor anything that ranks share."""

    def prepare(self, level: int) -> Floats:
        """Builds the next level, unless it is built, and gives the seconds in each phase."""
        if level < len(self._models):
            return np.zeros(len(SETUP_PHASES))
        simulation: Any = self.simulation
        seconds, watch = simulation.prepare(level), Stopwatch(SETUP_PHASES)
        half = simulation.halves(level)[0]
        self._models.append(half.model)
        if self._shapes:
            self._samplers.append(
                Builder(self.built).coupled([half.field]) if half.field else ConstantSampler([])
            )
        else:
            self._samplers.append(simulation.builder.sampler([half]))
        if level and self.size(level) != self.size(level - 1):
            with located(self.plan.document):
                self._restrictions[level] = restriction(
                    self.built, self._samplers[level], self._samplers[level - 1]
                )
        watch.ended("sampler")
        return np.add(seconds, watch.seconds)

    def size(self, level: int) -> int:
        return self._shared + self._samplers[level].noise_size

    def restrict(self, level: int, normals: Floats) -> Floats:
        return self._mapped(self._restrictions[level][0], normals) if level in self._restrictions else normals

    def extend(self, level: int, below: Floats) -> Floats:
        return self._mapped(self._restrictions[level][1], below) if level in self._restrictions else below

    def outputs(self, level: int, normals: Floats) -> Floats:
        largest = max(self.size(level), getattr(self._models[level], "point_count", 0))
        step, watch = LANES * blocks_within(CHUNK_VALUES, largest), Stopwatch(SAMPLE_PHASES)
        chunks = [
            self._solve(level, normals[first : first + step], watch) for first in range(0, len(normals), step)
        ]
        values, logged = np.concatenate(chunks), self.simulation.logged
        if not np.isfinite(values).all():
            raise _failure(level, "no solver could solve it, so the coefficient's contrast is too high")
        for q in logged:
            if (least := values[:, q].min()) <= 0:
                raise _failure(level, f"{self.plan.names[q]} is {least:.4g}, which has no logarithm")
            values[:, q] = np.log(values[:, q].copy())
        watch.ended("quantities")
        self._seconds[level] += watch.seconds
        return values

    def _solve(self, level: int, normals: Floats, watch: Stopwatch) -> Floats:
        model, sampler, count = self._models[level], self._samplers[level], len(normals)
        on_grids = sampler.on_grids(_lanes(normals[:, self._shared :]))
        watch.ended("sampler")
        thetas = sampler.at_points(on_grids)
        watch.ended("projection")
        if self._shapes:
            factor = kernels.exp(thetas[0][:, : len(model.points)]) if thetas else None
            try:
                outcome = model.sample(
                    self._shapes(_lanes(normals[:, : self._shared])), factor, slice(0, count)
                )
            except NoAnswerError as error:
                raise _failure(level, str(error)) from None
            watch.ended("solve")
            self._work[level] += count, count, outcome.iterations
            return np.hstack([outcome.values, *([] if outcome.pressures is None else [outcome.pressures])])
        factor = kernels.exp(thetas[0])
        solution = model.flow.solve(factor)
        watch.ended("solve")
        self._work[level] += count, LANES * len(factor), solution.iterations
        values: Floats = model.quantities(factor, solution)
        if model.field:
            values = np.hstack([values, as_rows(model.field(factor, solution.values))])
        watch.ended("quantities")
        return values[:count]

    def _mapped(self, matrix: Any, normals: Floats) -> Floats:
        mapped = as_rows(matrix @ _lanes(normals[:, self._shared :]))[: len(normals)]
        return np.hstack([normals[:, : self._shared], mapped])


def _failure(level: int, cause: str) -> RunError:
    """To reject it in silence would cut a part out of the posterior."""
    return RunError(f"a proposal on level {level} failed: {cause}")


def _lanes(rows: Floats) -> Lanes:
    """Spare lanes repeat the last row."""
    blocks, size = -(-len(rows) // LANES), rows.shape[1]
    if spare := LANES * blocks - len(rows):
        rows = np.concatenate([rows, *[rows[-1:]] * spare])
    lanes = kernels.empty(blocks, size)
    lanes[:] = rows.reshape(blocks, LANES, size).swapaxes(1, 2)
    return lanes

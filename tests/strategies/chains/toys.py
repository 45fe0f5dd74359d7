"""Posteriors that are known exactly, and chains on them through the real driver and store."""

import json
import time
from contextlib import closing

import numpy as np
from mpi4py import MPI

from mlmcuq.arrays import as_rows
from mlmcuq.core.hierarchy import LevelInfo
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.goal import Ladder
from mlmcuq.parallel.pool import Pool
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5
from mlmcuq.store.chains import ChainStore
from mlmcuq.store.result import Provenance, Result
from mlmcuq.strategies.chains.forward import ChainReply, ChainTask, Errand
from mlmcuq.strategies.chains.quick import QuickAnswer
from mlmcuq.strategies.chains.rounds import ChainJob, ChainRounds
from mlmcuq.strategies.chains.state import Problem, as_lanes
from mlmcuq.strategies.chains.tuning import Choices
from mlmcuq.strategies.driver import Driver
from mlmcuq.study.estimation import Job


class Linear:
    """Level l takes 2 + l normals and is off by `error` / 4^l. The outputs are a, b, two observations, and
    a field of two vertices that hold a and b again.
    """

    observed, noise_sd = np.array([0.8, -0.5]), np.array([0.4, 0.6])

    def __init__(self, error=0.4):
        self.error = error

    def affine(self, level):
        scales = np.array([1, 1, 0.3, 0.1, 0.03, 0.01])[: self.size(level)]
        matrix = np.array(
            [[1, 0.5, 1, 1, 1, 1], [0, 1, -1, 1, 1, 1], [1, 0, 1, 1, 0, 0], [1, -1, 0, 1, 0, 0]]
        )
        rows, off = [0, 1, 2, 3, 0, 1], self.error / 4**level
        return ((1 + off) * matrix[:, : len(scales)] * scales)[rows], off * np.array([1, -1, 1, 0.5])[rows]

    def exact(self, level):
        """The posterior mean and variance of a and b."""
        matrix, offset = self.affine(level)
        seen = matrix[2:4] / self.noise_sd[:, None]
        covariance = np.linalg.inv(np.eye(matrix.shape[1]) + seen.T @ seen)
        mean = covariance @ seen.T @ ((self.observed - offset[2:4]) / self.noise_sd)
        return matrix[:2] @ mean + offset[:2], np.diag(matrix[:2] @ covariance @ matrix[:2].T)

    def size(self, level):
        return 2 + level

    def outputs(self, level, normals):
        matrix, offset = self.affine(level)
        return (normals[:, None] * matrix).sum(axis=2) + offset

    def restrict(self, level, normals):
        return normals[:, :-1]

    def extend(self, level, below):
        return np.pad(below, ((0, 0), (0, 1)))

    def slopes(self, level):
        return None


class Curved(Linear):
    """It observes b − a², so the posterior of the first two normals is a curved valley. It has an adjoint."""

    observed, noise_sd = np.array([-0.6, 0.5]), np.array([0.15, 1.0])

    def outputs(self, level, normals):
        a, b = normals[:, 0], normals[:, 1]
        return np.column_stack([a, b, b - a * a + self.error / 4**level * np.sin(5 * a), a, a, b])

    def exact(self, level):
        grid = np.stack(np.meshgrid(*2 * [np.linspace(-6, 6, 601)]), axis=-1).reshape(-1, 2)
        residuals = (self.outputs(level, grid)[:, 2:4] - self.observed) / self.noise_sd
        weights = np.exp(-(np.square(residuals).sum(axis=1) + np.square(grid).sum(axis=1)) / 2)
        mean = np.average(grid, axis=0, weights=weights)
        return mean, np.average((grid - mean) ** 2, axis=0, weights=weights)

    def slopes(self, level):
        def slopes(normals):
            def by_normals(seeds):
                a, gradient = normals[:, 0], np.zeros_like(normals)
                gradient[:, 0] = seeds[:, 1] + seeds[:, 0] * (
                    5 * self.error / 4**level * np.cos(5 * a) - 2 * a
                )
                gradient[:, 1] = seeds[:, 0]
                return gradient

            return as_lanes(self.outputs(level, as_rows(normals))[:, 2:4]), by_normals

        return slopes


class SameNormals(Linear):
    """Every level takes two normals, as with an expansion."""

    def size(self, level):
        return 2

    def restrict(self, level, normals):
        return normals


class TwoModes(Linear):
    """It observes a², so sharply that no short step leads from one sign of a to the other."""

    observed, noise_sd = np.array([2.0, 0.0]), np.array([0.05, 1.0])

    def outputs(self, level, normals):
        a, b = normals[:, 0], normals[:, 1]
        return np.column_stack([a, b, a * a, b, a, b])


class ToyPool(Pool):
    """Its worker is the forward map itself."""

    def send(self, task):
        super().send((ToyErrand if isinstance(task, Errand) else ToyTask)(**vars(task)))


class ToyErrand(Errand):
    def run(self, forward, group):
        return self.work(forward, self.problem)


class ToyTask(ChainTask):
    def run(self, forward, group):
        levels, prepared, (states, draws) = self.level + 1, [], self.advanced(forward)
        if not draws:
            for level in range(levels):
                parents = np.arange(2)[:, None][:, :level]
                where = Vertices(
                    np.zeros((2, 3)), np.zeros((0, 3), int), 2, np.ones(2), parents, 1.0 + 0 * parents
                )
                prepared.append(LevelInfo("exact", 1, 1, where))
        return ChainReply(
            states, draws, np.zeros((levels, 4)), np.ones((levels, 5)), np.ones((levels, 3)), prepared
        )


def run(path, goal, forward=None, *, levels=3, most=None, seed=1, walk=False, stop=lambda: False, **options):
    """The report, and the result."""
    forward, count = forward or Linear(), most or levels
    problem = Problem(seed, 2, forward.observed, forward.noise_sd, walk)
    ladder = Ladder((1.0,) * count, (2.0,) * count, levels, bool(most), resolved=options.pop("resolved", 0))
    informed, kind = (
        options.pop("informed", False),
        QuickAnswer if options.pop("quick", False) else ChainRounds,
    )
    lengths = [
        options.pop(key, default) for key, default in (("chains", 64), ("burn_in", None), ("patience", 4000))
    ]
    job = Job(goal, ladder, [(1, 1, 1)] * count, [])
    task = ChainJob(job, problem, Choices(**options), 1e-5 * 2.0 ** np.arange(count), *lengths, informed)
    resolved = {"quantities": {"a": {"kind": "point"}, "b": {"kind": "point"}}}
    fresh = Result(Provenance("", resolved, {}, {}, {}, {}), ["a", "b"], [], None, None)
    pool = ToyPool(MPI.COMM_SELF, forward, bool)  # the driver alone hears a stop, between legs
    with closing(ChainStore(path, fresh, overwrite=False)) as store:
        driver = Driver(store.result, pool, stop, time.time())
        result = driver.run(kind(task, store, driver, lambda *_: None))
    return json.loads(json.dumps(summarise(hdf5.read(path), ""), allow_nan=False)), result


def column(report, key):
    return np.array([quantity[key] for quantity in report["quantities"].values()])

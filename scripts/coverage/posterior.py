"""Whole runs of multilevel MCMC on a posterior whose mean needs no chain and no mesh.

The field varies along x alone, so the pressure at x is the share of ∫ 1/k that lies beyond x.
"""

import functools
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
from mlmcuq.strategies.chains.output import open_store
from scipy.special import roots_legendre

from mlmcuq.estimators.goal import Tolerance
from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.ranks import world
from mlmcuq.strategies.chains.forward import ChainWorker
from mlmcuq.strategies.chains.posterior import Posterior
from mlmcuq.strategies.chains.rounds import ChainRounds
from mlmcuq.strategies.driver import Driver
from mlmcuq.study.plan import load_plan

OBSERVED, NOISE = 0.7, 0.15
CONFIG = f"""
mesh: {{box: {{size: [1, 1], cells: [4, 1], cell: quadrilateral}}}}
levels: {{max: 5}}
sampler: {{kind: kl, covariance: gaussian, variance: 2, lengths: [0.2, 1000], terms: 3}}
model: {{kind: diffusion, dirichlet: {{xmin: 1, xmax: 0}}}}
quantities:
  pressure: {{kind: point, at: [0.25, 0.5]}}
estimator:
  kind: mlmcmc
  rmse: 1
  observations: {{points: [[0.5, 0.5]], values: [{OBSERVED}], noise_sd: {NOISE}}}
"""
TIGHT, LOOSE = 0.0015, 0.05
"""Tolerances: one that decides when the chains stop, and one that leaves that to R-hat."""


def truth(nodes: int = 61) -> float:
    """By Gauss's rule in each quarter of x, and the trapezoidal rule with so many nodes for each normal."""
    expansion = _posterior().plan.expansion
    assert expansion
    places, lengths = roots_legendre(12)
    x = ((places + 1) / 8 + np.arange(4)[:, None] / 4).ravel()
    modes = expansion.interpolation(np.column_stack([x, np.full(len(x), 0.5)])) @ expansion.modes.T
    normals = np.reshape(np.meshgrid(*[np.linspace(-6, 6, nodes)] * expansion.terms), (expansion.terms, -1))
    quarters = lengths @ np.exp(-modes @ normals).reshape(4, len(places), -1)
    wanted, seen = (quarters[first:].sum(axis=0) / quarters.sum(axis=0) for first in (1, 2))
    squares = ((seen - OBSERVED) / NOISE) ** 2 + (normals**2).sum(axis=0)
    return float(np.average(wanted, weights=np.exp(-squares / 2)))


def repeat(seeds: range, rmse: float) -> list[tuple[float, float, str, bool]]:
    """For each seed: the mean, the reported rmse, the status, and whether there is a warning."""
    posterior, found = _posterior(), []
    worker = ChainWorker(posterior)
    task = posterior.job(worker.built, np.inf)
    task = replace(task, job=replace(task.job, goal=Tolerance(np.array([rmse]))))
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            worker.problem = replace(task.problem, seed=seed)
            own, pool = replace(task, problem=worker.problem), Pool(world(), worker, bool)
            with closing(open_store(posterior, worker.built, Path(folder, "run.h5"), True)) as store:
                driver = Driver(store.result, pool, bool, time.time())
                result = driver.run(ChainRounds(own, store, driver, lambda *_: None))
            answer = result.estimate
            found.append((float(answer.mean[0]), float(answer.rmse[0]), result.status, bool(result.warnings)))
    return found


@functools.cache
def _posterior() -> Posterior:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "posterior.yaml")
        path.write_text(CONFIG)
        return Posterior(load_plan(path))

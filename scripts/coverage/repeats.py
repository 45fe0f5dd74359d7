"""Whole runs of one config, seed after seed, on levels that are built once."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from mlmcuq.study.kinds import worker_for

from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.ranks import world
from mlmcuq.rank_group import SERIAL
from mlmcuq.strategies.driver import Driver
from mlmcuq.strategies.sampling import Sampling
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import load_plan

Outcome = tuple[float, float, str, bool]
"""The mean, the reported rmse, the status, and whether there was a warning."""


def repeat(config: Path, settings: Sequence[str], quantity: str, seeds: range) -> Iterator[Outcome]:
    plan = load_plan(config, settings)
    memory = plan.memory(2)
    worker = worker_for(plan, SERIAL, memory)
    pool, job = Pool(world(), worker, lambda: False), plan.job(1, memory)
    column = worker.names.index(quantity)
    for seed in seeds:
        plan.config = plan.config.model_copy(update={"seed": seed})
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(open_store(plan, Path(folder, "run.h5"), True, worker.names)) as store,
        ):
            store.save = store.refresh  # writing would take longer than most of these runs
            driver = Driver(store.result, pool, lambda: False, time.time())
            result = driver.run(Sampling(job, store, driver, lambda *_: None))
        yield result.estimate.mean[column], result.estimate.rmse[column], result.status, bool(result.warnings)

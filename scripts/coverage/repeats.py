"""Whole runs of one config, seed after seed, on levels that are built once."""

import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.ranks import world
from mlmcuq.store.result import Result
from mlmcuq.strategies.driver import Driver
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import load_plan


class Silent:
    def __call__(self, *_: object) -> None:
        pass

    line = __call__


def repeat(config: Path, settings: Sequence[str], seeds: Iterable[int]) -> Iterator[Result]:
    plan = load_plan(config, settings).settled()
    simulation, job = plan.simulation(), plan.job(1, plan.memory(2))
    pool = Pool(world(), simulation, bool)
    for seed in seeds:
        simulation.noise.seed = seed
        seeded = replace(plan, config=plan.config.model_copy(update={"seed": seed}))
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(open_store(seeded, Path(folder, "run.h5"), True, plan.names)) as store,
        ):
            store.save = Silent()  # writing would take longer than most of these runs
            driver = Driver(store.result, pool, bool, time.time())
            result = driver.run(seeded.estimation.strategy(job, store, driver, Silent()))
        yield result

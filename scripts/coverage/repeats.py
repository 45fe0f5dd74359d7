"""Whole runs of one config, seed after seed, on levels that are built once."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.ranks import world
from mlmcuq.store.result import Result
from mlmcuq.strategies.driver import drive
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import load_plan


def repeat(config: Path, settings: Sequence[str], seeds: Iterable[int]) -> Iterator[Result]:
    plan = load_plan(config, settings).settled()
    simulation, memory = plan.simulation(), plan.memory(2)
    pool = Pool(world(), simulation, bool)
    for seed in seeds:
        simulation.noise.seed = seed
        seeded = replace(plan, config=plan.config.model_copy(update={"seed": seed}))
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(open_store(seeded, Path(folder, "run.h5"), True, plan.names)) as store,
        ):
            store.save = lambda *_: None  # writing would take longer than most of these runs
            result = drive(seeded, store, pool, memory=memory)
        yield result

"""The steps of a session that differ for Markov chains."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from mlmcuq.arrays import LANES
from mlmcuq.cli.options import terminal_width
from mlmcuq.parallel.pool import Pool
from mlmcuq.rank_group import RankGroup
from mlmcuq.report.progress import Progress
from mlmcuq.store.result import Result
from mlmcuq.strategies.chains.output import check_output, open_store
from mlmcuq.strategies.chains.posterior import CHAINS, Posterior
from mlmcuq.strategies.chains.rounds import ChainRounds
from mlmcuq.strategies.driver import Driver
from mlmcuq.study.picture import picture_of
from mlmcuq.study.plan import Plan


def check_chains(plan: Plan, output: Path | None, overwrite: bool) -> None:
    check_output(Posterior(plan), output, overwrite)


def most_ranks(plan: Plan) -> int:
    return (plan.config.estimator.chains or CHAINS) // LANES


def chain_worker(plan: Plan, world: RankGroup, memory: float) -> Any:
    from mlmcuq.strategies.chains.forward import ChainWorker  # slow to import

    plan.check_memory(1, memory)  # no ranks share a solve
    return ChainWorker(Posterior(plan), world, memory)


def run_chains(
    worker: Any,
    path: Path,
    overwrite: bool,
    memory: float,
    pool: Pool,
    stop: Callable[[], bool],
    started: float,
) -> Result:
    posterior, built = worker.posterior, worker.built
    with (
        closing(open_store(posterior, built, path, overwrite)) as store,
        closing(Progress(terminal_width())) as progress,
    ):
        store.result.picture = store.result.picture or picture_of(posterior.plan)
        driver = Driver(store.result, pool, stop, started)
        return driver.run(ChainRounds(posterior.job(built, memory), store, driver, progress.line))

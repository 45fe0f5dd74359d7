"""Which code serves which kind of plan."""

from collections.abc import Iterator
from typing import Any

from mlmcuq.methods.agglomerates import realisations as on_agglomerates
from mlmcuq.methods.agglomerates.hierarchy import AgglomeratedPlan
from mlmcuq.methods.cut_cells import simulation as embedded
from mlmcuq.methods.cut_cells.equation import EmbeddedPlan
from mlmcuq.methods.user_models.equation import EquationPlan
from mlmcuq.methods.user_models.plan import OwnPlan
from mlmcuq.methods.user_models.worker import BlackBoxWorker
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.pipeline import Simulation
from mlmcuq.simulation.simulation import Worker
from mlmcuq.study import realisations
from mlmcuq.study.plan import Plan


def worker_for(plan: Plan, world: RankGroup, memory: float, probed: bool = False) -> Worker[Any]:
    """All the `world`'s ranks make theirs together. Each has so many bytes.

    A `probed` one measures the random field too, where it can.
    """
    if isinstance(plan, OwnPlan):
        plan.start(world)
        plan.check_memory(world.size, memory)  # only now are a black box's sizes known
        return plan.worker if isinstance(plan, EquationPlan) else BlackBoxWorker(plan)
    if isinstance(plan, EmbeddedPlan):
        return embedded.EmbeddedSimulation(plan)
    if not probed:
        return Simulation(plan, world, memory)
    from mlmcuq.inputs.matern.probes import ProbedSimulation  # scipy.stats is slow to import

    return ProbedSimulation(plan)


def realisations_of(plan: Plan, samples: int) -> Iterator[realisations.Realisation]:
    if isinstance(plan, OwnPlan):
        from mlmcuq.methods.user_models import equation_worker

        return equation_worker.realisations(plan, samples)
    if isinstance(plan, EmbeddedPlan):
        return embedded.realisations(plan, samples)
    if isinstance(plan, AgglomeratedPlan):
        return on_agglomerates.realisations(plan, samples)
    return realisations.realisations(plan, samples)

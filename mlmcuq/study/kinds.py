"""Which code serves which kind of plan."""

from collections.abc import Iterator
from typing import Any

from mlmcuq.study import realisations
from mlmcuq.study.agglomerated import realisations as on_agglomerates
from mlmcuq.study.agglomerated.plan import AgglomeratedPlan
from mlmcuq.study.embedded import simulation as embedded
from mlmcuq.study.embedded.plan import EmbeddedPlan
from mlmcuq.study.own.equation import EquationPlan
from mlmcuq.study.own.plan import OwnPlan
from mlmcuq.study.own.worker import BlackBoxWorker
from mlmcuq.study.plan import Plan
from mlmcuq.study.simulation import Simulation
from mlmcuq.study.worker import Worker
from mlmcuq.team import Team


def worker_for(plan: Plan, world: Team, memory: float, probed: bool = False) -> Worker[Any]:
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
    from mlmcuq.study.probes import ProbedSimulation  # scipy.stats is slow to import

    return ProbedSimulation(plan)


def realisations_of(plan: Plan, samples: int) -> Iterator[realisations.Realisation]:
    if isinstance(plan, OwnPlan):
        from mlmcuq.study.own import equation_worker

        return equation_worker.realisations(plan, samples)
    if isinstance(plan, EmbeddedPlan):
        return embedded.realisations(plan, samples)
    if isinstance(plan, AgglomeratedPlan):
        return on_agglomerates.realisations(plan, samples)
    return realisations.realisations(plan, samples)

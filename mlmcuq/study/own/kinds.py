"""Which code serves which kind of user's model."""

from typing import Any

from mlmcuq.config.document import Document
from mlmcuq.config.own_schema import OwnConfig
from mlmcuq.study.own.black_box import BlackBoxPlan
from mlmcuq.study.own.equation import EquationPlan
from mlmcuq.study.own.plan import OwnPlan
from mlmcuq.study.own.worker import BlackBoxWorker
from mlmcuq.study.worker import Worker
from mlmcuq.team import Team


def own_plan(config: OwnConfig, document: Document) -> OwnPlan:
    if config.model.kind == "firedrake":
        return EquationPlan(config, document)
    return BlackBoxPlan(config, document)


def own_worker(plan: OwnPlan, world: Team, memory: float) -> Worker[Any]:
    """All the `world`'s ranks make theirs together. Each has so many bytes."""
    plan.start(world)
    plan.check_memory(world.size, memory)
    if not isinstance(plan, EquationPlan):
        return BlackBoxWorker(plan)
    plan.worker.names = plan.names
    return plan.worker

"""The plan of a convergence study: the config's problem, with fixed samples on fixed levels."""

import math

from mlmcuq.arrays import LANES
from mlmcuq.config.errors import InputError
from mlmcuq.config.estimator import Estimator
from mlmcuq.methods.user_models.plan import OwnPlan
from mlmcuq.study.plan import Plan, plan_of

SECONDS_PER_LEVEL = 2.0
FEWEST_SAMPLES, MOST_SAMPLES = 64, 20_000
MOST_LEVELS = 5


def convergence_plan(plan: Plan, levels: int | None, samples: int | None) -> Plan:
    """By default each level has a few seconds' samples, and the levels are those where that is enough."""
    config = plan.config
    if config.estimator.kind == "mc":
        ladder = config.model_copy(update={"estimator": Estimator(rmse=1.0)})
        return convergence_plan(plan_of(ladder, plan.document), levels, samples)
    if isinstance(plan, OwnPlan):  # nothing says beforehand how long its samples take
        affordable = [plan.study_samples / 2**index for index in range(len(plan.levels))]
    else:
        affordable = [SECONDS_PER_LEVEL / plan.half_seconds(index) for index in range(len(plan.levels))]
    enough = min(MOST_LEVELS, sum(count >= FEWEST_SAMPLES / 4 for count in affordable))
    count = levels or (min(MOST_LEVELS, plan.required) if plan.choosing else max(plan.required, enough))
    if count > len(plan.levels):
        raise InputError(f"--levels {count}: {plan.document.path} allows {len(plan.levels)}")
    counts = [
        samples or LANES * math.ceil(min(max(n, FEWEST_SAMPLES), MOST_SAMPLES) / LANES) for n in affordable
    ]
    if config.levels.kind == "agglomerate":  # fewer levels are the finest ones
        counts = counts[-count:]
    finer = config.levels.finer and config.levels.finer[: count - 1]
    changes = {
        "levels": config.levels.model_copy(update={"max": None, "count": count, "finer": finer}),
        # The probes of the field need it whole.
        "parallel": config.parallel.model_copy(update={"group_size": [1]}),
        "estimator": Estimator(samples=counts[:count] if plan.random or samples else [LANES] * count),
    }
    if plan.dropped:
        changes["mesh"] = config.mesh.model_copy(update={"refine": config.mesh.refine + plan.dropped})
    return plan_of(config.model_copy(update=changes), plan.document)

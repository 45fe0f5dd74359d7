"""The plan of a convergence study: the config's problem, with fixed samples on fixed levels."""

import math

from mlmcuq.arrays import LANES
from mlmcuq.config import kinds
from mlmcuq.config.errors import InputError
from mlmcuq.study.plan import Plan, plan_of

SECONDS_PER_LEVEL = 2.0
FEWEST_SAMPLES, MOST_SAMPLES = 64, 20_000
MOST_LEVELS = 5


def convergence_plan(plan: Plan, levels: int | None, samples: int | None) -> Plan:
    """By default each level has a few seconds' samples, and the levels are those where that is enough."""
    config, hierarchy, mlmc = plan.config, plan.hierarchy, kinds.find("estimator", "mlmc")
    if config.estimator.finest_only:
        ladder = config.model_copy(update={"estimator": mlmc(rmse=1.0)})
        return convergence_plan(plan_of(ladder, plan.document), levels, samples)
    first = config.model.study_samples
    affordable = [
        first / 2**index if first else SECONDS_PER_LEVEL / hierarchy.cost(index).seconds
        for index in range(len(hierarchy.levels))
    ]
    enough = min(MOST_LEVELS, sum(count >= FEWEST_SAMPLES / 4 for count in affordable))
    count = levels or (
        min(MOST_LEVELS, hierarchy.required) if hierarchy.choosing else max(hierarchy.required, enough)
    )
    if count > len(hierarchy.levels):
        raise InputError(f"--levels {count}: {plan.document.path} allows {len(hierarchy.levels)}")
    counts = [
        samples or LANES * math.ceil(min(max(n, FEWEST_SAMPLES), MOST_SAMPLES) / LANES) for n in affordable
    ]
    if hierarchy.from_finest:
        counts = counts[-count:]
    changes = {
        "levels": config.levels.fixed_at(count),
        # The probes of the field need it whole.
        "parallel": config.parallel.model_copy(update={"group_size": [1]}),
        "estimator": mlmc(samples=counts[:count] if hierarchy.random or samples else [LANES] * count),
    }
    if hierarchy.dropped:
        changes["mesh"] = config.mesh.model_copy(update={"refine": config.mesh.refine + hierarchy.dropped})
    return plan_of(config.model_copy(update=changes), plan.document)

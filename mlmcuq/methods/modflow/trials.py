"""What is tried before a run: one sample against mf6, and a pilot that finds the levels that pay."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.methods.modflow.history import Factors
from mlmcuq.methods.modflow.lanes import LaneFlow
from mlmcuq.methods.modflow.program import Program
from mlmcuq.methods.modflow.reading import Simulation

AGREEMENT = 1e-4
"""Of the heads as a share of their scale, and ten times that of the inflows as a share of the largest."""
MARGIN = 1.15
"""A level must lower the root of the cost by this factor."""
SAFE_CLEARANCE = 4
"""In standard deviations."""


def disagreement(simulation: Simulation, lanes: LaneFlow, factors: Factors) -> str:
    """How the first sample in the lanes differs from mf6's, or "" if it does not."""
    first = slice(0, 1)
    ours, theirs = lanes(factors, first), Program(simulation, lanes.steps, lanes.closure / 10)(factors, first)
    if not ours.converged[0, 0] or not theirs.converged[0, 0]:
        return "a solver did not converge"
    for step in sorted(lanes.steps):
        heads, true = ours.heads[step][0, :, 0], theirs.heads[step][0, :, 0]
        if (np.isnan(heads) != np.isnan(true)).any():
            return "other cells went dry"
        if (gap := np.nan_to_num(np.abs(heads - true)).max()) > AGREEMENT * lanes.scale:
            return f"the heads differed by up to {gap:.2g}"
        inflows, true = ours.inflows[step][0, :, 0], theirs.inflows[step][0, :, 0]
        rounding = lanes.closure * np.median(lanes.unit)
        if (gaps := np.abs(inflows - true)).max(initial=0) > 10 * AGREEMENT * np.abs(true).max(
            initial=0
        ) + rounding:
            return f"the budget of {lanes.packages[gaps.argmax()]} differed by {gaps.max():.2g}"
    return ""


def may_go_dry(clearances: Floats) -> bool:
    """Whether a well does in some samples. Merged cells would miss that, and so would a few fine samples."""
    if not np.isfinite(clearances).all():
        return False
    return bool(clearances.min() <= 0 or clearances.mean() < SAFE_CLEARANCE * clearances.std())


def levels_that_pay(values: Floats, seconds: Sequence[float], most: int) -> list[int]:
    """From each level's (samples, quantities), finest first: those with which Σ √(V C) is least."""
    spreads = values[0].std(axis=0)
    if not (varies := spreads > 1e-7 * np.abs(values[0]).max(axis=0)).any():
        return [0]
    scaled = values[..., varies] / spreads[varies]

    def root_cost(chosen: list[int]) -> float:
        cost = scaled[chosen[-1]].std(axis=0) * math.sqrt(seconds[chosen[-1]])
        for fine, coarse in itertools.pairwise(chosen):
            cost += (scaled[fine] - scaled[coarse]).std(axis=0) * math.sqrt(seconds[fine] + seconds[coarse])
        return float(cost.max()) * MARGIN ** len(chosen)

    usable = [level for level in range(1, len(values)) if np.isfinite(scaled[level]).all()]
    choices = ([0, *others] for count in range(most) for others in itertools.combinations(usable, count))
    return min(choices, key=root_cost)

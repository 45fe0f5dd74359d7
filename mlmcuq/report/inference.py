"""The part of a summary that only Markov chains have."""

from typing import Any

import numpy as np

from mlmcuq.estimators.rates import fitted_rate


def with_inference(summary: dict[str, Any], inference: dict[str, Any]) -> dict[str, Any]:
    """The chains' figures stand beside the others of each quantity and level."""
    if not inference:
        return summary
    for name, figures in inference["quantities"].items():
        summary["quantities"][name] |= figures
        summary["quantities"][name]["rates"]["gamma"] = _cost_rate(inference["levels"])
    for level, figures in zip(summary["levels"], inference["levels"], strict=True):
        level |= figures
        for quantity in level["quantities"].values():
            quantity["consistency"] = None  # both halves are taken at the same states
        # A correction's would only say how rare rejections are. Early results have no other.
        for quantity, kurtosis in zip(level["quantities"].values(), level.pop("kurtosis", ()), strict=False):
            quantity["kurtosis"] = kurtosis
    return summary | {
        "chains": {key: value for key, value in inference.items() if key not in ("quantities", "levels")}
    }


def _cost_rate(levels: list[dict[str, Any]]) -> float:
    costs = np.array([level["seconds_per_sample"] for level in levels[1:]]).reshape(-1, 1)
    return float(-fitted_rate(costs, costs > 0)[0])

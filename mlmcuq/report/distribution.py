"""The part of a summary that gives a quantity's distribution, and the questions that may be put to it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, unknown
from mlmcuq.estimators.quantiles import PROBABILITIES, Distribution, beside, label
from mlmcuq.store.result import Result

SHOWN_TAIL = 0.001
"""The grid of a summary leaves out this much at each end, which could be many times as wide as the rest."""


def distribution(result: Result, q: int) -> dict[str, Any] | None:
    if not (law := result.distributions.get(q)):
        return None
    asked = result.provenance.resolved.get("distribution", {})
    probabilities = sorted({*PROBABILITIES.values(), *asked.get("quantiles", [])})
    thresholds = list(dict.fromkeys(asked.get("exceed", {}).get(result.names[q], [])))
    grid = _shown(law)
    (cdf, cdf_error), (density, density_error) = law.below(grid), law.density_at(grid)
    return {
        "grid": list(grid),
        "cdf": list(cdf),
        "cdf_error": list(cdf_error),
        "density": list(density),
        "density_error": list(density_error),
        "quantiles": {
            label(probability): {"value": value, "error": error}
            for probability, value, error in zip(probabilities, *law.quantile(probabilities), strict=True)
        },
        "exceedance": [
            {"threshold": threshold, "probability": probability, "error": error}
            for threshold, probability, error in zip(thresholds, *law.exceedance(thresholds), strict=True)
        ],
    }


def with_events(result: Result, events: Sequence[str], file: str) -> Result:
    """The result as if its config had also asked for those events, such as `outflow > 2`."""
    resolved = result.provenance.resolved
    asked = resolved.get("distribution", {})
    exceed = dict(asked.get("exceed", {}))
    for event in events:
        try:
            name, threshold = _parse(event, result)
        except InputError as error:
            raise InputError(f'{file}, with --exceed "{event}": {error}') from None
        exceed[name] = [*exceed.get(name, []), threshold]
    resolved = resolved | {"distribution": asked | {"exceed": exceed}} if events else resolved
    return replace(result, provenance=replace(result.provenance, resolved=resolved))


def _parse(event: str, result: Result) -> tuple[str, float]:
    name, sign, text = (part.strip() for part in event.rpartition(">"))
    if not sign and "<" in event:
        raise InputError("only > is understood. The probability of ≤ is 1 less that of >.")
    if not name or text.startswith("="):
        raise InputError(f'write QUANTITY > NUMBER, in quotes, such as "{result.names[0]} > 2"')
    if name not in result.names:
        raise InputError(unknown("quantity", name, result.names))
    if result.names.index(name) in result.field_columns:
        raise InputError(f"{name} is a field, and only single numbers have a distribution")
    try:
        threshold = float(text.replace("\u2212", "-"))
    except ValueError:
        threshold = math.nan
    if not math.isfinite(threshold):
        raise InputError(f"the threshold must be a number, not '{text}'")
    return name, threshold


def _shown(law: Distribution) -> Floats:
    """Every second point between the tails, and both ends of every jump."""
    grid = law.grid
    first = max(int(np.searchsorted(law.cdf, SHOWN_TAIL)) - 1, 0)
    last = np.searchsorted(law.cdf, 1 - SHOWN_TAIL)
    jumps = np.flatnonzero(np.diff(grid) <= 2 * beside(grid[1:]))
    points = np.unique(np.concatenate([np.arange(first, last, 2), [last], jumps, jumps + 1]))
    return grid[points[(points >= first) & (points <= last)]]

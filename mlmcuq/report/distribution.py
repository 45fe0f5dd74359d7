"""The part of a summary that gives a quantity's distribution, and the questions that may be put to it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, unknown
from mlmcuq.config.events import Event
from mlmcuq.estimators.quantiles import PROBABILITIES, Distribution, beside, label
from mlmcuq.store.result import Result

KEYS = {">": "exceed", "<": "below"}
"""Of the `distribution` section."""
SHOWN_TAIL = 0.001
"""The grid of a summary leaves out this much at each end, which could be many times as wide as the rest."""


def distribution(result: Result, q: int) -> dict[str, Any] | None:
    if not (law := result.distributions.get(q)):
        return None
    asked = result.provenance.resolved.get("distribution", {})
    probabilities = sorted({*PROBABILITIES.values(), *asked.get("quantiles", [])})
    over, under = (
        np.array(list(dict.fromkeys(asked.get(key, {}).get(result.names[q], []))), float)
        for key in KEYS.values()
    )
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
        "exceedance": _chances(over, *law.exceedance(over)),
        "below": _chances(under, *law.below(under - beside(under))),  # a value that equals it is not below
    }


def _chances(*columns: Floats) -> list[dict[str, float]]:
    return [
        dict(zip(("threshold", "probability", "error"), row, strict=True))
        for row in zip(*columns, strict=True)
    ]


def read_events(texts: Sequence[str], result: Result, file: str) -> list[Event]:
    """Those of `--exceed`, such as `outflow > 2`."""
    events = []
    for text in texts:
        try:
            events.append(_read(text, result))
        except ValueError as error:
            raise InputError(f'{file}, with --exceed "{text}": {error}') from None
    return events


def with_events(result: Result, events: Sequence[Event]) -> Result:
    """The result as if its config had also asked for those."""
    resolved = result.provenance.resolved
    for name, sign, threshold in events:
        asked = resolved.get("distribution", {})
        given = asked.get(KEYS[sign], {})
        more = {KEYS[sign]: given | {name: [*given.get(name, []), threshold]}}
        resolved = resolved | {"distribution": asked | more}
    return replace(result, provenance=replace(result.provenance, resolved=resolved))


def _read(text: str, result: Result) -> Event:
    if not {"<", ">"} & set(text):  # the shell may have taken the rest
        raise ValueError(
            f'write a quantity, > or <, and a number, in quotes, such as "{result.names[0]} > 2"'
        )
    event = Event.read(text, result.names)
    if "event" in result.question:
        raise ValueError("a result of rare_event knows the probability of its own event alone")
    if event.quantity not in result.names:
        raise ValueError(unknown("quantity", event.quantity, result.names))
    if result.names.index(event.quantity) in result.field_columns:
        raise ValueError(f"{event.quantity} is a field, and only single numbers have a distribution")
    return event


def _shown(law: Distribution) -> Floats:
    """Every second point between the tails, and both ends of every jump."""
    grid = law.grid
    first = max(int(np.searchsorted(law.cdf, SHOWN_TAIL)) - 1, 0)
    last = np.searchsorted(law.cdf, 1 - SHOWN_TAIL)
    jumps = np.flatnonzero(np.diff(grid) <= 2 * beside(grid[1:]))
    points = np.unique(np.concatenate([np.arange(first, last, 2), [last], jumps, jumps + 1]))
    return grid[points[(points >= first) & (points <= last)]]

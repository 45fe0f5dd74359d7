"""From what a user's model returns to checked numbers."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.core.models import LARGEST, SampleError
from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.rank_group import RankGroup

ASSUMED_RATE = 1.0
"""No fitted rate may exceed it. Too low a one costs a level or two; too high a one hides bias."""


def rate_notes(given: float | None) -> list[str]:
    return ["The bias is cautious, since the rate α is not known. If you know it, give model.weak_rate."] * (
        not given
    )


def agreed_names(first_names: Callable[[], list[str]], world: RankGroup) -> list[str]:
    """One rank's, since a model may list them in another order on each."""
    try:
        return world.allgather([] if world.rank else first_names())[0]
    except ModelError as error:
        raise SampleError(str(error), error.row or 0).of_sample(0, 0) from None


def names_in(values: Any, what: str) -> list[str]:
    """`what` says in messages where the values came from."""
    if not hasattr(values, "keys"):
        raise ModelError(
            f"{what} must be a dict from the quantities' names to values, but is {described(values)}"
        )
    if not (names := list(values.keys())):
        raise ModelError(f"{what} holds no quantity")
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"[^\x00-\x1f\x7f-\x9f\ud800-\udfff]+", name):
            raise ModelError(
                f"{what} has the key {name!r}, but a name must be text with no control characters"
            )
    return [str(name) for name in names]


def table(values: Any, names: Sequence[str], shape: tuple[int, ...], what: str) -> Floats:
    """A copy, with the quantities along a last axis."""
    given = names_in(values, what)
    for name in [*names, *given]:
        if name not in given:
            raise ModelError(f"{what} lacks the quantity '{name}'; it has: {', '.join(given)}")
        if name not in names:
            raise ModelError(f"{what} has '{name}', which the first sample had not: {', '.join(names)}")
    return np.stack([_numbers(values[name], shape, f"'{name}' in {what}") for name in names], axis=-1)


def check_finite(halves: Floats, names: Sequence[str]) -> None:
    """`halves` is (1 or 2, samples, quantities)."""
    if (bad := ~(np.abs(halves) <= LARGEST)).any():
        row, half, q = np.argwhere(bad.swapaxes(0, 1))[0]
        value, which = halves[half, row, q], ("fine", "coarse")[half]
        flaw = "too large to take moments of" if np.isfinite(value) else "not finite"
        raise ModelError(f"the {which} value of '{names[q]}' is {value:.4g}, which is {flaw}", int(row))


def described(value: Any) -> str:
    if value is None:
        return "None"
    return f"a {type(value).__name__}" + (f" of {len(value)}" if isinstance(value, tuple | list) else "")


def _numbers(value: Any, shape: tuple[int, ...], what: str) -> Floats:
    try:
        array = np.asanyarray(value)
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        numbers = np.ma.filled(array.astype(float), np.nan)
    except Exception:  # a conversion runs the value's own code
        kind = f"of type {value.dtype}" if isinstance(value, np.ndarray) else described(value)
        raise ModelError(
            f"{what} must be {'real numbers' if shape else 'a real number'}, but is {kind}"
        ) from None
    if shape == (1,) and not numbers.ndim:  # as `squeeze` leaves one row
        return np.reshape(numbers, shape)
    if numbers.shape != shape:
        wanted = f"{shape}: one value for each row of the noise" if shape else "one number"
        raise ModelError(f"{what} has the shape {numbers.shape}, but must be {wanted}")
    return np.asarray(numbers)

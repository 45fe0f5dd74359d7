"""An event as a user writes it, such as `outflow > 3.5`."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple


class Event(NamedTuple):
    quantity: str
    sign: str
    threshold: float

    def __str__(self) -> str:
        return f"{self.quantity} {self.sign} {self.threshold:.15g}"

    @classmethod
    def read(cls, text: str, names: Collection[str] = ()) -> "Event":
        """It raises `ValueError`. The quantity may hold < or > only if it is among the `names`."""
        found = re.fullmatch(r"\s*(.*\S)\s*([<>])(=?)\s*([^<>]+)", text)
        if not found or (re.search("[<>]", found[1]) and found[1] not in names):
            raise ValueError(
                f"must be a quantity, > or <, and a number, as in q > 3.5, not '{text}'. "
                "For a failure with several conditions, compare one quantity of kind expression"
            )
        name, sign, equal, number = found.groups()
        if equal:
            raise ValueError(f"takes {sign} and not {sign}=. For a quantity that is 0 or 1, compare with 0.5")
        try:
            threshold = float(number.replace("\u2212", "-"))
        except ValueError:
            threshold = math.nan
        if not math.isfinite(threshold):
            raise ValueError(f"the threshold must be a number, not '{number.strip()}'")
        return cls(name, sign, threshold)

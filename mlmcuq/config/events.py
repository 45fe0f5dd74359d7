"""An event as a user writes it, such as `outflow > 3.5`."""

import math
import re
from typing import NamedTuple


class Event(NamedTuple):
    quantity: str
    sign: str
    threshold: float

    def __str__(self) -> str:
        return f"{self.quantity} {self.sign} {self.threshold:.15g}"

    @classmethod
    def read(cls, text: str) -> "Event":
        """It raises `ValueError`."""
        if not (found := re.fullmatch(r"\s*([^<>]*[^<>\s])\s*([<>])(=?)\s*([^<>]+)", text)):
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

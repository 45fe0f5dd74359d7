"""What a report is made of, whatever its format: tables, paragraphs, and numbers written out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

UNKNOWN = "-"
WRITTEN_OUT = 1e8
"""Smaller numbers take no power of ten."""


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


Document = list[Table | str]
"""Tables and paragraphs. All of it is plain text, which each format escapes."""


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} [{unit}]" if unit else text


def at_time(time: float, unit: str | None) -> str:
    return f"at time {time:.10g} {unit or ''}".rstrip()


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return UNKNOWN
    text = f"{value:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < WRITTEN_OUT else text


def rounded(value: float, step: float) -> str:
    """To the decimal place of the step's first figure."""
    if not 0 < step < math.inf:
        return number(value, 6)
    place = math.floor(math.log10(step) + 1e-9)
    value = round(value, -place) + 0.0
    if not value:
        return "0"
    if 1e-6 <= abs(value) < WRITTEN_OUT:
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{max(math.floor(math.log10(abs(value)) + 1e-12) - place, 0)}e}"


def amount(value: float | None) -> str:
    """Like `number`, but a large one is written out."""
    return f"{value:,.0f}" if value and value >= 100 else number(value)


def whole(count: int | None) -> str:
    return UNKNOWN if count is None else f"{count:,}"


def percent(share: float | None) -> str:
    return UNKNOWN if share is None else f"{share:.1%}"


def to_error(value: float | None, error: float | None) -> str:
    """With the digits that two figures of its error call for."""
    if not value or not error:
        return number(value, 8)
    return rounded(value, max(error / 10, abs(value) * 1e-9))

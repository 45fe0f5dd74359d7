"""What a report is made of, whatever its format: tables, paragraphs, and numbers written out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

UNKNOWN = "-"


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


Document = list[Table | str]
"""Tables and paragraphs. All of it is plain text, which each format escapes."""


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} [{unit}]" if unit else text


def number(value: float | None, digits: int = 3) -> str:
    return UNKNOWN if value is None else f"{value:.{digits}g}"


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
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 10)}g}".rstrip(".").replace(".e", "e")

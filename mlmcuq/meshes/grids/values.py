"""From a file's numbers to permeabilities: logarithms, no-data marks, and what none can be."""

import math
from collections.abc import Callable

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.passage import quoted
from mlmcuq.user_files import headings

HUGE = 1e20
"""GSLIB's mark is 1e21, MODFLOW's 1e30, netCDF's 1e37, and those of Surfer and GDAL are above 1e38."""
TINY = 1e-40
"""No logarithm of a permeability gives less, and the mark -99 does."""
NINES = (9999, 9999.9, 9999.99, 99999, 999999, 9999999, 99999999, 999999999)
"""These are marks only where they stand far above all other values."""


def invalid(values: Floats) -> Bools:
    return ~((values >= 0) & (values < HUGE))


def is_mark(numbers: Floats, mark: float) -> Bools:
    """Marks are often rounded to single precision, or to six digits."""
    return np.isnan(numbers) if math.isnan(mark) else np.isclose(numbers, mark, rtol=2e-6, atol=0)


def refuse_other_logarithm(heading: str, section: GridFile, what: str) -> None:
    """Logarithms of values in mD are all positive, so only their heading gives them away."""
    stated, given = headings.logarithm(heading), section.logarithm
    if stated and not given:
        keys = "`logarithm: log10` or `logarithm: ln`" if stated == "log" else f"`logarithm: {stated}`"
        raise InputError(
            f"{what} {quoted(heading)} is headed as a logarithm. Give {keys} to convert it, "
            "or `logarithm: none` if it is the permeability itself."
        )
    if {stated, given} == {"log10", "ln"}:
        raise InputError(f"{what} {quoted(heading)} is headed as {stated}, but `logarithm` is {given}.")


def permeabilities(
    numbers: Floats, section: GridFile, place: Callable[[int], str], inactive: Bools | None = None
) -> Floats:
    """With 0 in inactive cells. Raises for the first that none can be. `place` describes an index."""
    skipped = np.zeros(len(numbers), dtype=bool) if inactive is None else inactive
    if section.no_data not in (None, "none"):
        skipped = skipped | is_mark(
            numbers, math.nan if section.no_data == "blank" else float(section.no_data)
        )
    values = numbers
    if converted := section.logarithm in ("log10", "ln"):
        with np.errstate(all="ignore"):
            values = 10.0**numbers if section.logarithm == "log10" else np.exp(numbers)
    values = np.where(skipped, 0.0, values)
    bad = invalid(values) | ((values < TINY) & ~skipped & converted)
    if not bad.any() and section.no_data != "none" and (largest := values.max(initial=0)) in NINES:
        second = values[values < largest].max(initial=0)
        bad = (values == largest) & (0 < 10 * second < largest)
    if bad.any():
        first = int(bad.argmax())
        others = f" In all, {bad.sum():,} values cannot be permeabilities." * int(bad.sum() > 1)
        fault, remedy = _fault(float(numbers[first]), numbers[bad], converted)
        raise InputError(f"{place(first)}: {numbers[first]:g} {fault}.{others} {remedy}")
    return values


def _fault(number: float, bad: Floats, converted: bool) -> tuple[str, str]:
    mark = (
        f"If it marks inactive cells, give `no_data: {'blank' if math.isnan(number) else f'{number:.8g}'}`."
    )
    if math.isnan(number):
        return "is not finite, or the value is blank", mark
    if math.isinf(number):
        return "is not finite", "Write 0 for an inactive cell."
    if converted:
        return (
            "is no logarithm of a permeability",
            f"{mark} If the file holds no logarithms, remove that key.",
        )
    if number > 0:
        return "looks like a no-data mark", mark + " If it is a value, give `no_data: none`." * (
            number < HUGE
        )
    logarithms = "If the file holds logarithms, give `logarithm: log10` or `logarithm: ln`."
    return "is negative", f"{mark} {logarithms}" if (bad == number).all() else logarithms

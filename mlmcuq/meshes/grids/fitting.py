"""One axis of a grid, laid along one of the mesh."""

from dataclasses import dataclass, field

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.meshes.grids.frames import Axis

FOOT = 0.3048
ROUNDING = {"ends": 5e-3, "lengths": 1e-3, "centres": 2e-2}
"""The share of a cell by which a file's numbers may be off. Tables are often written with few digits."""


class MisfitError(Exception):
    """With a clause on why the grid cannot be laid over the mesh."""


@dataclass(frozen=True)
class Span:
    """The mesh along one axis."""

    letter: str
    low: float
    high: float

    @property
    def size(self) -> float:
        return self.high - self.low

    def even(self, count: int, falling: bool) -> Floats:
        return np.linspace(self.low, self.high, count + 1)[:: -1 if falling else 1]


@dataclass
class Fit:
    ticks: Floats
    """The cells' ends in the mesh's coordinates, in the file's order."""
    notes: list[str] = field(default_factory=list)
    by_position: bool = False
    """Whether the file's coordinates are the mesh's own."""


def fit(axis: Axis, span: Span, mirrored: bool, movable: bool) -> Fit:
    """`mirrored` negates the marks. A `movable` grid of the mesh's size may be in other coordinates."""
    marks, notes = axis.marks * (-1 if mirrored else 1), list[str]()
    order = slice(None, None, -1 if marks[-1] < marks[0] else 1)
    ends = _ends_of_centres(marks[order], span, notes) if axis.kind == "centres" else marks[order]
    widths = np.diff(ends)
    if widths.min() < 0 or not widths.any():
        raise MisfitError(f"its cells are out of order along {span.letter}")
    slack = ROUNDING[axis.kind] * min(*widths[widths > 0][[0, -1]], span.size)
    length, has_origin = ends[-1] - ends[0], axis.kind != "lengths"

    def stretched(note: str = "") -> Fit:
        ticks = span.low + (ends - ends[0]) * (span.size / length)
        return Fit(ticks[order], notes + [note] * bool(note))

    local = min(abs(span.low), abs(ends[0])) <= slack and (ends[0] >= span.high or ends[-1] <= span.low)
    free = not has_origin or mirrored or axis.depth
    for scale, unit in ((FOOT, "feet, and the mesh in metres"), (1 / FOOT, "metres, and the mesh in feet")):
        aligned = abs(ends[0] * scale - span.low) <= 1e-3 * span.size
        if abs(length * scale - span.size) <= 1e-3 * span.size and (free or (movable and (aligned or local))):
            return stretched(f"By its size, the grid was taken to be in {unit}.")
    if has_origin and ends[0] <= span.low + slack and ends[-1] >= span.high - slack:
        return Fit(_snapped(ends, span, slack)[order], notes, by_position=True)
    if abs(length - span.size) <= max(slack, 1e-3 * span.size * free):
        if free:
            return stretched()
        if movable and local:
            return stretched(
                "The grid has the mesh's size but lies elsewhere, so it was moved onto the mesh."
            )
        if axis.kind == "centres" and min(abs(marks.min() - span.low), abs(marks.max() - span.high)) <= slack:
            return stretched(
                "The table's coordinates were taken as corners of its cells, not as their centres."
            )
    if not has_origin:
        raise MisfitError(
            f"its cells add up to {length:.9g} along {span.letter}, but the mesh spans {span.size:.9g}"
        )
    first, last = np.sort(ends[[0, -1]] * (-1 if mirrored else 1)) + 0.0
    raise MisfitError(
        f"its cells reach from {'depth' if axis.depth else span.letter} = {first:.9g} to {last:.9g}, "
        f"but the mesh from {span.letter} = {span.low:.9g} to {span.high:.9g}"
    )


def _snapped(ends: Floats, span: Span, slack: float) -> Floats:
    """Ends that all but meet the mesh's are moved there, with those in between, so that no slivers arise."""
    first, last = (int(np.abs(ends - bound).argmin()) for bound in (span.low, span.high))
    shifts = np.array([span.low - ends[first], span.high - ends[last]])
    shifts[np.abs(shifts) > slack] = 0
    return ends + np.interp(ends, ends[[first, last]], shifts)


def _ends_of_centres(centres: Floats, span: Span, notes: list[str]) -> Floats:
    count = len(centres)
    step = (centres[-1] - centres[0]) / (count - 1)
    # Any two centres are evenly spaced, whatever their cells' widths.
    if (
        count > 2
        and np.abs(centres - centres[0] - step * np.arange(count)).max() <= ROUNDING["centres"] * step
    ):
        return centres[0] + step * (np.arange(count + 1) - 0.5)
    # Each end mirrors the one before in a centre, so one known end gives all: the mesh's, or 0.
    signs = (-1.0) ** np.arange(count + 1)
    sums = np.append(0, (2 * centres * signs[1:]).cumsum())
    slack = ROUNDING["centres"] * np.diff(centres).min()
    for known in (span.low, 0.0):
        at = np.searchsorted(centres, known)
        ends = signs * (sums - sums[at] + signs[at] * known)
        # It is borne out if another end lies the mesh's size away. Of two cells, both must then be used.
        reach = ends - known if known else np.abs(ends)
        reach = reach if count > 2 else reach[np.abs(reach - np.ptp(ends)) <= slack]
        if np.diff(ends).min() > slack and (np.abs(reach - span.size) <= slack).any():
            return ends
    if count > 2:
        notes.append(
            f"The table is uneven along {span.letter}, so its cells meet halfway between its points."
        )
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])

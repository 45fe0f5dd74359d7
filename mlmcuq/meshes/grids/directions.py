"""Which way a grid's axis runs along the mesh's, and which of its cells the mesh reaches."""

import contextlib
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.fitting import Fit, MisfitError, Span, fit
from mlmcuq.meshes.grids.frames import Axis
from mlmcuq.meshes.mesh import tolerance_within

EVEN = 5e-3
"""Cells whose ends stray from even ones by less than this share of a cell are even, but rounded."""


@dataclass(frozen=True, eq=False)
class Layout:
    cells: Ints
    """The file's numbers for those that the mesh reaches, from low to high."""
    ticks: Floats
    notes: list[str]
    doubt: str
    """A note that is due only if the direction matters."""
    basis: str

    def account(self) -> str:
        widths = np.diff(self.ticks)
        sizes = " to ".join(dict.fromkeys(f"{width:.6g}" for width in (widths.min(), widths.max())))
        order = f", listed from {'high to low' if self.cells[0] > self.cells[-1] else 'low to high'}"
        span = f"from {self.ticks[0]:.9g} to {self.ticks[-1]:.9g} in cells of {sizes}"
        return f"{span}, {self.basis}{order * (len(self.cells) > 1)}"


def lay_out(
    axis: Axis | None, count: int, span: Span, letter: str, kind: str, section: GridFile, uniform: bool
) -> Layout:
    """`letter` is the grid's own name for the axis, and `kind` its format."""
    key = {"y": section.y, "z": section.z}.get(letter)
    if letter == "z" and span.letter == "y" and section.y:
        raise InputError("speaks of a map's rows, but this grid is a vertical section. Use `z`", ("y",))
    if count == 1 and kind != "raster":
        axis = None
    mirrored, certain = _direction(axis, span, letter, key, kind, uniform)
    if not axis or uniform:
        found = Fit(span.even(count, mirrored != bool(axis and axis.falls)))
        basis = "spread over the mesh"
    else:
        found = fit(axis, span, mirrored, movable=kind != "raster")
        basis = "by the file's coordinates" if found.by_position else "by the file's spacing"

    falls = found.ticks[-1] < found.ticks[0]
    doubt = ""
    if not certain:
        doubt = (
            f"The top layer of {section.file} is taken to be at the {'highest' if falls else 'lowest'} "
            f"{span.letter}. Give model.coefficient.z: down if the mesh's {span.letter} points up, "
            "and z: up if it is a depth."
        )
    elif letter == "y" and not (key or axis) and section.file.lower().endswith(".ref"):
        doubt = (
            f"The first row of {section.file} is taken to be the southern one, but MODFLOW lists the "
            "northern row first. Say which with model.coefficient.y: down, or y: up."
        )
    cells, ticks = (np.arange(count)[::-1], found.ticks[::-1]) if falls else (np.arange(count), found.ticks)
    slack = tolerance_within(span.low, span.high)
    reached = (ticks[1:] > span.low + slack) & (ticks[:-1] < span.high - slack) & (np.diff(ticks) > 0)
    cells, ticks = cells[reached], np.append(ticks[:-1][reached], ticks[1:][reached][-1])
    ticks[0], ticks[-1] = min(ticks[0], span.low), max(ticks[-1], span.high)
    if np.abs(ticks - (even := span.even(len(cells), False))).max() <= EVEN * span.size / len(cells):
        ticks = even
    return Layout(cells, ticks, found.notes, doubt, basis)


def _direction(
    axis: Axis | None, span: Span, letter: str, key: str | None, kind: str, uniform: bool
) -> tuple[bool, bool]:
    """Whether the file's marks run against the mesh's axis, and whether that is more than a default."""
    if not axis or axis.kind == "lengths":
        return key == "down", bool(key) or letter != "z" or kind != "grdecl"
    if not key:
        if not axis.depth or _lies_on(axis, span, mirrored=True):
            return axis.depth, True
        # Depths from 0 also fit a mesh whose z rises from 0.
        if span.low and _lies_on(axis, span, mirrored=False):
            return False, True
        return kind != "grdecl", False
    against = axis.falls != (key == "down")
    # With `z`, a column that runs the other way is a depth, unless it is plainly the mesh's own z.
    if (
        against
        and not (uniform or axis.depth)
        and (letter != "z" or (span.low and _lies_on(axis, span, False)))
    ):
        listed = "high to low" if axis.falls else "low to high"
        cause = f"is {key}, but the file's own coordinates run from {listed} along {letter}, and place it"
        raise InputError(f"{cause}. Remove this key", (letter,))
    return against, True


def _lies_on(axis: Axis, span: Span, mirrored: bool) -> bool:
    with contextlib.suppress(MisfitError):
        return fit(axis, span, mirrored, movable=False).by_position
    return False

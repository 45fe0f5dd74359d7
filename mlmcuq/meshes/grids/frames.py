"""What a file says of where its cells lie."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlmcuq.arrays import Floats

CROOKED = 0.01
"""The share of a cell by which a grid's line or layer may stray, and still count as straight."""


@dataclass(frozen=True, eq=False)
class Axis:
    marks: Floats
    """In the file's order, so they may fall."""
    kind: Literal["ends", "centres", "lengths"] = "ends"
    """What the marks are of the cells. Lengths are ends that give neither an origin nor a direction."""
    depth: bool = False
    """Whether the marks grow downwards."""

    @property
    def falls(self) -> bool:
        return bool(self.marks[-1] < self.marks[0])


@dataclass(frozen=True, eq=False)
class Frame:
    axes: tuple[Axis | None, Axis | None, Axis | None] = (None, None, None)
    """One for each of the file's indices. Without one, equal cells span the mesh."""
    swapped: bool = False
    """Whether the first index runs along y, and the second along x."""
    obstacle: str = ""
    """Why the cells are not boxes along the axes. The marks then give directions only."""
    counts_cells: bool = False
    """Whether the coordinates run 0, 1, 2 or the like, and so may be mere numbers of cells."""


def frame_of_nodes(nodes: Floats, vertical: Axis | None = None) -> Frame:
    """From the map positions (nx + 1, ny + 1, 2) of the cells' corners."""
    first, second = (nodes[-1] - nodes[0]).mean(axis=0), (nodes[:, -1] - nodes[:, 0]).mean(axis=0)
    swapped = bool(abs(first[1] * second[0]) > abs(first[0] * second[1]))
    lines = nodes[..., int(swapped)], nodes[..., int(not swapped)].T
    ends = [np.median(line, axis=1) for line in lines]
    obstacle = ""
    if not all(map(_straight, lines, ends)):
        angle = (np.degrees(np.arctan2(first[1], first[0])) + 45) % 90 - 45
        turned = f"the grid is turned by {angle:.3g}° from the map's axes"
        obstacle = turned if abs(angle) > 0.01 else "the grid's lines do not run straight along x and y"
    return Frame((Axis(ends[0]), Axis(ends[1]), vertical), swapped, obstacle)


def _straight(lines: Floats, ends: Floats) -> bool:
    widths = np.diff(ends) * np.sign(ends[-1] - ends[0])
    return bool(widths.min() > 0 and np.abs(lines - ends[:, None]).max() <= CROOKED * widths.min())

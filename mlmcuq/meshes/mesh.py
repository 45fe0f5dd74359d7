"""The mesh that the rest of the program sees."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.meshes.shapes import Shape


@dataclass(frozen=True, eq=False)
class Mesh:
    """A conforming mesh of one cell shape, in which every point belongs to a cell."""

    shape: Shape
    points: Floats
    """(points, dimension), in the user's own coordinates."""
    cells: Ints
    """(cells, vertices), in the shape's reference order, of either handedness."""
    boundaries: dict[str, Ints] = field(default_factory=dict)
    """Name to facets (facets, vertices), exterior or interior, each once, in reference order."""
    regions: dict[str, Ints] = field(default_factory=dict)
    """Name to sorted cell numbers. Regions may overlap."""
    boundary_numbers: dict[str, str] = field(default_factory=dict)
    """Physical number, as text, to name. A group with no name has its number for one."""
    region_numbers: dict[str, str] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    """Groups that are neither boundary nor region: name to what it is, such as "a group of points"."""
    flat: tuple[int, float] = (2, 0.0)
    """For a 2D mesh, the axis of space that it does not span, and its position along that axis."""
    notes: tuple[str, ...] = ()
    """Sentences on what reading changed, where that can change the answer."""
    whole: "Mesh | None" = None
    """If this is a part, a mesh of the whole domain, which may be coarser. It gives the bounds."""
    unrefined: "Mesh | None" = None
    """If this is a refinement, the mesh that was refined first."""
    companions: tuple[Path, ...] = ()
    """The files that were read beside the one that the config names, such as an XDMF file's .h5."""
    named_points: dict[str, Floats] = field(default_factory=dict)
    """Name to positions (points, dimension), which need not be vertices."""
    layered: bool = False
    """Whether refinement has to take care to keep thin cells in their columns."""

    @property
    def dimension(self) -> int:
        return self.shape.dimension

    @property
    def axes(self) -> str:
        """The user's names for the columns of `points`, such as "xz"."""
        return "xyz" if self.dimension == 3 else "xyz".replace("xyz"[self.flat[0]], "")

    @property
    def no_facets(self) -> Ints:
        return self.cells[:0, self.shape.facets[0]]

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        if self.whole:
            return self.whole.bounds
        by_axis = self.points.T.copy()  # NumPy is slow across short rows
        return by_axis.min(axis=1), by_axis.max(axis=1)

    @property
    def tolerance(self) -> float:
        return tolerance_within(*self.bounds)

    @property
    def centres(self) -> Floats:
        """Of the cells: the means of their vertices."""
        return self.points[self.cells].mean(axis=1)

    def with_cells(self, cells: Ints) -> "Mesh":
        """Only those, in their regions, to take values on. They may repeat, and all the points stay."""
        regions: dict[str, Ints] = {
            name: np.flatnonzero(np.isin(cells, members)) for name, members in self.regions.items()
        }
        return replace(self, cells=self.cells[cells], regions=regions, whole=self.whole or self)

    def in_space(self, points: Floats) -> Floats:
        """Points (..., dimension) as (..., 3), for expressions in x, y and z."""
        return points if self.dimension == 3 else np.insert(points, self.flat[0], self.flat[1], axis=-1)


def tolerance_within(low: Floats | float, high: Floats | float) -> float:
    """The distance under which two positions in that box count as one, allowing for map coordinates."""
    return float(1e-9 * np.max(high - low) + 1e-14 * np.abs(np.array([low, high])).max())


def position(point: Floats) -> str:
    return f"({', '.join(f'{coordinate:.9g}' for coordinate in point)})"

"""The `mesh` section, and boxes."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.values import Counts, Extent, Name, Position, Section, SectionError, Whole, about

SIDES = [axis + end for axis in "xyz" for end in ("min", "max")]
"""Side 2a lies at the low end of axis a, and side 2a + 1 at the high end."""
MOST_LEVELS, HIGHEST_DEGREE = 20, 6
CELLS = {2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}


class Block(Section):
    """A box with sides along the axes."""

    size: Annotated[Extent, about("Its length along each axis")]
    origin: Annotated[Position | None, about("Its lowest corner. Without it, 0")] = None

    @property
    def corner(self) -> list[float]:
        return self.origin or [0.0] * len(self.size)

    @model_validator(mode="after")
    def _origin_fits(self) -> Self:
        if len(self.corner) != len(self.size):
            raise SectionError(f"has {len(self.corner)} numbers, but size has {len(self.size)}", "origin")
        return self


class Box(Block):
    """A grid of cells on a box."""

    cells: Annotated[Counts, about("The number of cells along each axis")]
    cell: Annotated[
        Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None,
        about("Without it, triangles or tetrahedra"),
    ] = None

    @property
    def counts(self) -> list[int]:
        return self.cells * len(self.size) if len(self.cells) == 1 else self.cells

    @property
    def shape(self) -> str:
        return self.cell or CELLS[len(self.size)][0]

    @model_validator(mode="after")
    def _cells_fit(self) -> Self:
        dimension = len(self.size)
        if len(self.counts) != dimension:
            raise SectionError(f"has {len(self.cells)} numbers, but size has {dimension}", "cells")
        if self.shape not in CELLS[dimension]:
            raise SectionError(
                f"a {dimension}D box takes {' or '.join(CELLS[dimension])}, not {self.cell}", "cell"
            )
        return self


class MeshSection(Section):
    """A [mesh](meshes.md), from a file or a box."""

    exclusive = ("file", "box")

    file: Annotated[Name | None, about("A 2D or 3D [mesh file](meshes.md)")] = None
    box: Annotated[Box | None, about("A box in place of a file")] = None
    refine: Annotated[
        Whole, Field(le=MOST_LEVELS), about("How many times to halve the cells' width first")
    ] = 0

"""A coefficient that comes from a file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.values import Count, Name, Section, SectionError, about


class GridFile(Section):
    """A [grid of values](grids.md) over the mesh's bounding box."""

    file: Annotated[Name, about("Plain numbers, GRDECL or .npy")]
    cells: Annotated[
        list[Count],
        Field(min_length=2, max_length=3),
        about("The grid's size along each axis. It need not match the mesh"),
    ]
    layer: Annotated[Count | None, about("For a 2D mesh, the slice of a 3D grid to take, from 1")] = None
    z: Annotated[
        Literal["up", "down"] | None,
        about("`down` puts the file's first layer at the highest z. Without it, `up`"),
    ] = None

    @model_validator(mode="after")
    def _layer_fits(self) -> Self:
        if self.layer and len(self.cells) == 2:
            raise SectionError("takes a slice of a 3D grid, but cells has 2 numbers", "layer")
        if self.layer and self.layer > self.cells[2]:
            raise SectionError(f"is {self.layer}, but the grid has {self.cells[2]} layers", "layer")
        return self

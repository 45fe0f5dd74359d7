"""A coefficient that comes from a file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mlmcuq.config.values import Count, Name, Section, SectionError, about


def _mark(value: Any) -> Any:
    if value in ("blank", "none"):
        return value
    try:
        if not isinstance(value, bool) and abs(float(value)) < float("inf"):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SectionError("must be a number, blank (for empty cells and NaN) or none")


class GridFile(Section):
    """A [grid of conductivities](grids.md) in a file."""

    file: Annotated[Name, about("A table, a raster, an Eclipse deck, plain numbers or .npy")]
    cells: Annotated[
        Annotated[list[Count], Field(min_length=2, max_length=3)] | None,
        about("The grid's size along each axis, unless the file gives it"),
    ] = None
    layer: Annotated[Count | None, about("For a 2D mesh, which layer or raster band to take")] = None
    y: Annotated[
        Literal["up", "down"] | None,
        about("`down` if a file without coordinates lists the northern row first, as MODFLOW does"),
    ] = None
    z: Annotated[
        Literal["up", "down"] | None,
        about("`down` puts the file's first layer at the top. Without it or coordinates, `up`"),
    ] = None
    uniform: Annotated[
        bool,
        about("Whether to spread equal cells over the mesh, whatever the file's geometry and faults"),
    ] = False
    column: Annotated[
        Annotated[list[Name], Field(min_length=1, max_length=3)] | None,
        BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
        about("The heading of the table's column to read, or one for each axis"),
    ] = None
    logarithm: Annotated[
        Literal["log10", "ln", "none"] | None,
        about("Which logarithm the file holds. `none` overrules a heading"),
    ] = None
    no_data: Annotated[
        float | Literal["blank", "none"] | None,
        BeforeValidator(_mark),
        about(
            "The number that marks inactive cells, or `blank` for gaps and NaN. `none` takes 9999 as a value"
        ),
    ] = None

    @model_validator(mode="after")
    def _layer_fits(self) -> Self:
        if self.layer and self.cells and len(self.cells) == 2:
            raise SectionError("takes a slice of a 3D grid, but cells has 2 numbers", "layer")
        if self.layer and self.cells and self.layer > self.cells[2]:
            raise SectionError(f"is {self.layer}, but the grid has {self.cells[2]} layers", "layer")
        return self

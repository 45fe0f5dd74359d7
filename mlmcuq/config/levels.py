"""The `levels` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.meshes import MOST_LEVELS, MeshSection
from mlmcuq.config.values import Count, Counts, Section, SectionError, about
from mlmcuq.methods.agglomerates.section import Redistribute
from mlmcuq.methods.multiscale.section import Sizes


class Levels(Section):
    """The [ladder of levels](config.md#levels), coarsest first."""

    exclusive = ("max", "count")
    needs_one = False

    kind: Annotated[
        Literal["refine", "meshes", "degree", "agglomerate", "basis"],
        about("How one level follows from another"),
    ] = "refine"
    max: Annotated[
        Annotated[Count, Field(le=MOST_LEVELS)] | None,
        about(
            "Levels are added, up to so many in all, until the bias is small. Without it 8; "
            "4 for `degree`, and 12 for a `python` or `umbridge` model"
        ),
    ] = None
    count: Annotated[
        Annotated[Count, Field(le=MOST_LEVELS)] | None,
        about(
            "Exactly so many. The tolerance then applies to the standard error, and the bias is only reported"
        ),
    ] = None
    finer: Annotated[
        Annotated[list[MeshSection], Field(min_length=1)] | None,
        about("With `meshes`: the meshes after `mesh`, which need not be nested"),
    ] = None
    factor: Annotated[
        Annotated[float, Field(ge=2, le=1e6)] | None,
        about("With `agglomerate`: cells in each [agglomerate](agglomerates.md). Without it, 8"),
    ] = None
    redistribute: Annotated[
        Redistribute | None,
        about("With `agglomerate`: whether, or when, a coarse level moves to fewer ranks. Without it, true"),
    ] = None
    blocks: Annotated[
        Counts | None,
        about(
            "With `basis`: [coarse cells](multiscale.md) over the bounding box, one number or one for"
            " each axis"
        ),
    ] = None
    sizes: Annotated[
        Sizes | None,
        about("With `basis`: functions for each coarse node, rising. A last entry `fine` is the mesh itself"),
    ] = None

    @model_validator(mode="after")
    def _basis_fits(self) -> Self:
        for name in ("blocks", "sizes"):
            if self.kind == "basis" and getattr(self, name) is None:
                raise SectionError("is missing: kind basis needs blocks and sizes", name)
            if self.kind != "basis" and getattr(self, name) is not None:
                raise SectionError(f"belongs to kind basis, not {self.kind}", name)
        for name in self.exclusive:
            if self.sizes and getattr(self, name) not in (None, len(self.sizes)):
                raise SectionError(f"kind basis uses all its {len(self.sizes)} levels; leave this out", name)
        return self

    @model_validator(mode="after")
    def _finer_fits(self) -> Self:
        for name in ("factor", "redistribute"):
            if self.kind != "agglomerate" and getattr(self, name) is not None:
                raise SectionError(f"belongs to kind agglomerate, not {self.kind}", name)
        if self.kind == "meshes" and self.finer is None:
            raise SectionError("is missing: kind meshes needs the list of finer meshes", "finer")
        if self.kind != "meshes" and self.finer is not None:
            raise SectionError(f"belongs to kind meshes, not {self.kind}", "finer")
        for name in self.exclusive:
            if self.finer and getattr(self, name) not in (None, len(self.finer) + 1):
                raise SectionError(
                    f"kind meshes uses all its {len(self.finer) + 1} levels; leave this out", name
                )
        return self

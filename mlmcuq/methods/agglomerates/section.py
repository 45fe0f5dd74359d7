"""Levels of kind `agglomerate`."""

from typing import Annotated, Any, Literal

from pydantic import Field

from mlmcuq.config import traits
from mlmcuq.config.parts import LevelsSection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Count, Section, SectionError, about, by_shape


class Redistribution(Section):
    """When a coarse level of agglomerates is gathered onto fewer ranks."""

    threshold: Annotated[Count, about("The fewest cells that a rank is left with")] = 64
    factor: Annotated[Count, Field(ge=2), about("How many times fewer ranks take it")] = 8


def _type(data: Any) -> Any:
    if isinstance(data, dict | Section):
        return Redistribution
    if str(data).lower() not in ("true", "false", "yes", "no", "on", "off"):
        raise SectionError("must be true, false, or a map such as {threshold: 64, factor: 8}")
    return bool


class Agglomerate(LevelsSection):
    """Coarser levels [join the mesh's cells](../methods/agglomerates.md)."""

    implementation = "mlmcuq.methods.agglomerates.hierarchy:agglomerated"
    offers = frozenset({traits.NESTED, traits.AGGLOMERATES})
    needs = (
        Need("model", traits.ELEMENT_MATRICES),
        Need("sampler", traits.WEIGHTED_MEANS),
        Need("term", traits.IN_COARSE_SPACES),
        Need("quantity", traits.LINEAR_OR_QUADRATIC),
    )

    kind: Literal["agglomerate"] = "agglomerate"
    factor: Annotated[
        Annotated[float, Field(ge=2, le=1e6)] | None, about("Cells in each agglomerate. Without it, 8")
    ] = None
    redistribute: Annotated[
        Annotated[bool | Redistribution, by_shape(_type)] | None,
        about("Whether coarse levels move to fewer ranks. Without it, they do"),
    ] = None
    follow_refinement: Annotated[
        bool | None,
        about(
            "Whether the first agglomerates undo `mesh.refine`, so that no rank holds the whole mesh. "
            "Without it, they do above ten million cells"
        ),
    ] = None

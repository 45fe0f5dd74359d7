"""Levels of kind `basis`, and the `gmsfem` model."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.parts import LevelsSection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Count, Counts, SectionError, about, by_shape, listed
from mlmcuq.flow.section import FlowSection

Size = int | Literal["fine"]


def _kind_of(size: Any) -> Any:
    return Literal["fine"] if isinstance(size, str) and not size.isdecimal() else Count


def _rising(sizes: list[Size]) -> list[Size]:
    for index, (before, size) in enumerate(itertools.pairwise(sizes)):
        if isinstance(before, str):
            raise SectionError("fine is the mesh itself, so it must come last", index)
        if isinstance(size, int) and size <= before:
            raise SectionError(f"must rise from level to level, but {size} follows {before}", index + 1)
    return sizes


Sizes = Annotated[
    list[Annotated[Count | Literal["fine"], by_shape(_kind_of)]],
    Field(min_length=1, max_length=20),
    BeforeValidator(listed),
    AfterValidator(_rising),
]


class Basis(LevelsSection):
    """Rising numbers of [multiscale functions](../methods/multiscale.md) on one mesh."""

    implementation = "mlmcuq.methods.multiscale.hierarchy:multiscale"
    offers = frozenset({traits.NESTED, traits.BASIS_FUNCTIONS})
    needs = (Need("model", traits.MULTISCALE_SPACES, blame=("model", "kind")),)

    kind: Literal["basis"] = "basis"
    blocks: Annotated[Counts, about("The number of coarse cells along each axis")]
    sizes: Annotated[
        Sizes, about("Each level's functions for a coarse node. A last entry `fine` is the mesh itself")
    ]

    @property
    def listed(self) -> int:
        return len(self.sizes)

    @property
    def largest(self) -> int:
        return max((size for size in self.sizes if isinstance(size, int)), default=0)


class Gmsfem(FlowSection):
    """Groundwater flow in [multiscale spaces](../methods/multiscale.md)."""

    offers = frozenset({traits.OUR_MESHES, traits.MULTISCALE_SPACES, traits.PRESSURES})
    needs = (
        Need("levels", traits.BASIS_FUNCTIONS, blame=("levels",)),
        Need("sampler", traits.FIELD),
        Need("term", traits.IN_COARSE_SPACES),
    )

    kind: Literal["gmsfem"] = "gmsfem"
    degree: Annotated[Count, Field(le=1)] = 1
    space: Annotated[
        Literal["offline", "online"], about("One space for all samples, or one made for each")
    ] = "offline"
    snapshots: Annotated[
        Annotated[Count, Field(le=64)] | None,
        about("How many fields give snapshots. Without it 1 offline, and 8 online"),
    ] = None
    offline_size: Annotated[
        Annotated[Count, Field(le=512)] | None,
        about(
            "With `online`: the functions for each coarse node that a sample chooses from. Without "
            "it, twice the largest size"
        ),
    ] = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.solver != "auto":
            raise SectionError(
                "gmsfem has its own solver only. For plain Firedrake, use kind diffusion", "solver"
            )
        if self.offline_size and self.space != "online":
            raise SectionError(
                "is what the online space chooses from, so it needs space: online", "offline_size"
            )
        return self

"""The keys of GMsFEM levels, and what they ask of the other sections."""

import itertools
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from mlmcuq.config.values import Count, SectionError, by_shape, listed
from mlmcuq.flow.section import Gmsfem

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


def check_basis(sizes: list[Size] | None, model: Any, group_size: list[int] | None) -> None:
    """`sizes` is None for other kinds of levels."""
    if not isinstance(model, Gmsfem):
        if sizes:
            raise SectionError(f"levels of kind basis need kind gmsfem, not {model.kind}", "model", "kind")
        return
    if not sizes:
        raise SectionError("gmsfem needs levels such as {kind: basis, blocks: 5, sizes: [4, fine]}", "levels")
    largest = max((size for size in sizes if isinstance(size, int)), default=0)
    if model.offline_size and model.offline_size < largest:
        raise SectionError(
            f"must be at least the largest of levels.sizes, {largest}", "model", "offline_size"
        )
    if max(group_size or [1]) > 1:
        cause = "must be 1 for gmsfem: ranks take different samples, but cannot share one"
        raise SectionError(cause, "parallel", "group_size")

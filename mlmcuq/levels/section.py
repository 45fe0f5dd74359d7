"""The kinds of `levels` that are meshes."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field

from mlmcuq.config import traits
from mlmcuq.config.meshes import HIGHEST_DEGREE, MeshSection
from mlmcuq.config.parts import LevelsSection, ModelSection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import about


class OfMeshes(LevelsSection):
    implementation = "mlmcuq.levels.hierarchy:mesh_hierarchy"


class Refine(OfMeshes):
    """Each level [halves the cells' width](config.md#levels)."""

    offers = frozenset({traits.NESTED, traits.TRANSIENT, traits.MESH_CELLS})
    offers |= {traits.UNCERTAIN_NUMBERS}

    kind: Literal["refine"] = "refine"

    def steps(self, count: int) -> list[tuple[int, int]]:
        return [(index, 0) for index in range(count)]


class Meshes(OfMeshes):
    """Each level is a mesh of yours. They need not be nested."""

    offers = frozenset({traits.TRANSIENT, traits.MESH_CELLS})
    offers |= {traits.UNCERTAIN_NUMBERS}
    needs = (Need("model", traits.OUR_MESHES),)

    kind: Literal["meshes"] = "meshes"
    finer: Annotated[list[MeshSection], Field(min_length=1), about("The meshes after `mesh`")]

    @property
    def listed(self) -> int:
        return len(self.finer) + 1

    @property
    def further_meshes(self) -> Sequence[MeshSection]:
        return self.finer

    def fixed_at(self, count: int) -> Self:
        return super().fixed_at(count).model_copy(update={"finer": self.finer[: count - 1]})


class Degree(OfMeshes):
    """Each level raises the elements' degree by one."""

    offers = frozenset({traits.NESTED, traits.MESH_CELLS})
    offers |= {traits.UNCERTAIN_NUMBERS}
    needs = (Need("model", traits.HIGHER_DEGREES), Need("sampler", traits.HIGHER_DEGREES))

    kind: Literal["degree"] = "degree"

    def usual_most(self, model: ModelSection) -> int:
        return min(4, HIGHEST_DEGREE + 1 - model.first_degree)

    def steps(self, count: int) -> list[tuple[int, int]]:
        return [(0, index) for index in range(count)]

"""What a term is: a part of A(c) u = F beside the flow through the rock."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.config import traits
from mlmcuq.config.traits import Need
from mlmcuq.flow.terms.exchange import Leak, PlacedWell


@dataclass(frozen=True, eq=False)
class Columns:
    """The inflow at each node is `load` − `matrix` p. The matrix is symmetric and semidefinite."""

    load: Floats
    matrix: Sparse | None = None


class Term:
    """It is made from the value under its key in the `model` section."""

    table = "term"
    written: ClassVar[Any]
    """The type of that value."""
    offers: frozenset[str] = frozenset({traits.LINEAR_TERMS})
    needs: ClassVar[tuple[Need, ...]] = ()

    def __init__(self, value: Any) -> None:
        self.value = value

    def columns(self, system: Any, among: Ints | None = None) -> Columns:
        """On a level's `System`. Given some facets, only what crosses those, for the flux through them."""
        return Columns(np.zeros(system.size))

    def wells(self, system: Any) -> dict[str, PlacedWell]:
        return {}

    def leaks(self, system: Any) -> list[Leak]:
        return []

"""What a term is: a part of A(c) u = F beside the flow through the rock."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.config.traits import Need


@dataclass(frozen=True, eq=False)
class Columns:
    """The inflow at each node is `load` − `matrix` p. The matrix is symmetric and semidefinite."""

    load: Floats
    matrix: Sparse | None = None


class Term(ABC):
    """It is made from the value under its key in the `model` section."""

    table = "term"
    written: ClassVar[Any]
    """The type of that value."""
    offers: ClassVar[frozenset[str]] = frozenset()
    needs: ClassVar[tuple[Need, ...]] = ()

    def __init__(self, value: Any) -> None:
        self.value = value

    @abstractmethod
    def columns(self, system: Any, among: Ints | None = None) -> Columns:
        """On a level's `System`. Given some facets, only what crosses those, for the flux through them."""

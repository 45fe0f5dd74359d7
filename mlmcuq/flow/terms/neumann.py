"""A given inflow through boundaries."""

from typing import Any

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config import traits
from mlmcuq.config.values import Values
from mlmcuq.flow.terms.term import Columns, Term


class Neumann(Term):
    written = Values
    offers = frozenset({traits.LOAD_ONLY, traits.LINEAR_TERMS, traits.IN_COARSE_SPACES, traits.ON_CUT_CELLS})

    def columns(self, system: Any, among: Ints | None = None) -> Columns:
        """The system's conditions say which facets each name keeps, since `all` yields to the others."""
        inflows = (given for given in system.conditions if given.kind == "neumann")
        return Columns(
            sum((system.facet_load(given.within(among)) for given in inflows), np.zeros(system.size))
        )

"""The quantity `flux`."""

from typing import Annotated, Literal

import numpy as np

from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Name, about
from mlmcuq.flow import places
from mlmcuq.flow.data import Condition
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.system import System
from mlmcuq.meshes import names
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import area_vectors, facet_pieces, facet_sides
from mlmcuq.quantities.forms import Form, FormQuantity, Weighted


class Flux(FormQuantity):
    """The outflow through a boundary. Inflow is negative."""

    offers = FormQuantity.offers | {traits.ON_CUT_CELLS}
    follows_parameters = True

    kind: Literal["flux"] = "flux"
    boundary: Annotated[Name, about("The boundary's name or number")]
    per_area: Annotated[bool, about("Whether to divide by the boundary's area")] = False

    def check(self, mesh: Mesh, conditions: list[Condition], key: Key) -> None:
        places.flux_parts(mesh, self.boundary, conditions, key)

    def form(self, system: System, key: Key) -> Form:
        parts = places.flux_parts(system.mesh, self.boundary, system.conditions, key)
        (constant, matrix), exchanged = system.flux(parts), system.cut_off_outflow(parts)
        area = self._area(system.domain, key) if self.per_area else 1.0
        pumped = {name: share / area for name, share in system.well_outflows(parts).items()}
        changes = system.changes(lambda variant: variant.flux(parts)[0] / area)
        return Weighted(
            constant / area, matrix / area, None if exchanged is None else exchanged / area, pumped, changes
        )

    def _area(self, domain: Domain, key: Key) -> float:
        """Of the whole boundary, inactive cells' share included."""
        mesh, piece = domain.whole, domain.whole_piece
        facets = names.boundary(mesh, self.boundary, key)
        rows, cells, _ = facet_sides(mesh, facets)
        areas = np.linalg.norm(area_vectors(facet_pieces(mesh, facets)), axis=-1).sum(axis=1)
        return float(piece.group.sum((areas[rows] / np.bincount(rows)[rows])[piece.owned[cells]].sum()))

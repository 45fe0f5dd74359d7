"""The quantity `point`."""

from typing import Annotated, Literal

import scipy.sparse as sp

from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Position, about
from mlmcuq.flow import places
from mlmcuq.flow.data import Condition
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.system import Readout, System
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.quantities.forms import Form, FormQuantity, Linear, OfComponent


class Point(OfComponent):
    """The pressure at a point."""

    offers = FormQuantity.offers | {traits.ON_CUT_CELLS, traits.IN_MODFLOW}
    follows_parameters = True

    kind: Literal["point"] = "point"
    at: Annotated[Position, about("The point")]

    def check(self, mesh: Mesh, conditions: list[Condition], key: Key) -> None:
        places.point_place(Domain(mesh, mesh), self.at, key)

    def form(self, system: System, key: Key) -> Form:
        cell, point = places.point_place(system.domain, self.at, key)
        elsewhere = Readout(sp.csr_array((1, system.size)))
        return Linear(system.datum, elsewhere if cell is None else system.at_point(cell, point))

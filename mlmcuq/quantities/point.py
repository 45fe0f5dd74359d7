"""The quantity `point`."""

from typing import Literal

import scipy.sparse as sp

from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.flow import places
from mlmcuq.flow.system import Readout, System
from mlmcuq.quantities.forms import Form, FormQuantity, Linear, OfComponent
from mlmcuq.quantities.located import AtPoint


class Point(AtPoint, OfComponent):
    """The head at a point."""

    offers = FormQuantity.offers | {traits.ON_CUT_CELLS, traits.IN_MODFLOW}
    interpolates = "heads"

    kind: Literal["point"] = "point"

    def form(self, system: System, key: Key) -> Form:
        cell, point = places.point_place(system.domain, self.at, key)
        elsewhere = Readout(sp.csr_array((1, system.size)))
        return Linear(system.datum, elsewhere if cell is None else system.at_point(cell, point))

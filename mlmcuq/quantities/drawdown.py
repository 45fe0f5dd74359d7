"""The quantity `drawdown`."""

from typing import Literal

import scipy.sparse as sp

from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.traits import Need
from mlmcuq.flow import places
from mlmcuq.flow.state import Measure
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.quantities.located import AtPoint


class Drawdown(AtPoint):
    """The head at a point without the wells, less the head with them, in the same sample."""

    offers = frozenset({traits.IN_MODFLOW, traits.IN_TIME})
    needs = (Need("model", traits.MAPS),)
    interpolates = "drawdown"

    kind: Literal["drawdown"] = "drawdown"

    def bind(self, system: System, key: Key) -> Measure:
        cell, point = places.point_place(system.domain, self.at, key)
        row = sp.csr_array((1, system.size)) if cell is None else system.at_point(cell, point).of_solution
        reading, group = LaneMatrix(row), system.group
        return lambda state: group.sum((reading @ state.drawdown)[:, 0])

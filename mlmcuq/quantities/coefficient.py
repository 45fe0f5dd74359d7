"""The quantity `coefficient`."""

from typing import Annotated, Literal

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.grids import GridFile
from mlmcuq.config.values import Axis, about
from mlmcuq.flow import places
from mlmcuq.flow.data import cell_values
from mlmcuq.flow.domain import KEY
from mlmcuq.flow.reading.probes import Probe
from mlmcuq.flow.state import Measure
from mlmcuq.flow.system import System
from mlmcuq.flow.tensors import rotations
from mlmcuq.quantities.located import AlongAxis
from mlmcuq.spaces.tensors import as_matrices


class CoefficientAt(AlongAxis):
    """The sample's own k at a point."""

    offers = frozenset({traits.IN_MODFLOW, traits.IN_TIME})
    order = 1.5  # the variance that interpolation loses depends on where in its cell the point falls

    kind: Literal["coefficient"] = "coefficient"
    component: Annotated[
        Axis | None, about("The axis, if k is anisotropic. Without it, the first value given")
    ] = None

    def bind(self, system: System, key: Key) -> Measure:
        cell, point = places.point_place(system.domain, self.at, key)
        axis = places.axis_number(system.mesh, self.component, key)
        scale = 0.0 if cell is None else _fixed_factor(system, cell, point, axis)
        return Probe(cell, point, scale, system.points.shape[1], system.group)


def _fixed_factor(system: System, cell: int, point: Floats, axis: int | None) -> float:
    """As the config gives it at that very point, where the cell may hold an upscaled value."""
    mesh, given, rotation = system.mesh, system.section.coefficient, None
    if isinstance(given, GridFile):
        assert system.domain.grid
        principal = system.domain.grid.at(point, mesh.tolerance)
    else:
        points = system.points[:, :1].copy()
        points[cell] = point
        principal = cell_values(mesh, given, KEY, points, "positive")[cell, 0]
        if axis is not None and (turned := rotations(mesh, given, KEY, points)) is not None:
            rotation = turned[cell, 0]
    return float(np.diag(as_matrices(principal, rotation, mesh.dimension))[axis or 0])

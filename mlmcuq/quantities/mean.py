"""The quantity `mean`."""

from typing import Annotated, Literal

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config import traits
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.meshes import Block
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Name, about
from mlmcuq.flow import places
from mlmcuq.flow.data import Condition
from mlmcuq.flow.system import System
from mlmcuq.meshes import names
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.quantities.forms import Form, FormQuantity, Linear


class Mean(FormQuantity):
    """The mean head over the mesh, or a part of it."""

    exclusive = ("region", "box", "boundary")
    needs_one = False
    offers = FormQuantity.offers | {traits.ON_CUT_CELLS}
    needs = (Need("model", traits.BOUNDARY_MEANS, ("boundary", "boundary")),)
    follows_parameters = True

    kind: Literal["mean"] = "mean"
    region: Annotated[Name | None, about("Over this region")] = None
    box: Annotated[Block | None, about("Over the mesh's part of this box")] = None
    boundary: Annotated[Name | None, about("Over this boundary, with the `embedded` model")] = None

    def check(self, mesh: Mesh, conditions: list[Condition], key: Key) -> None:
        if self.region is not None:
            names.region(mesh, self.region, (*key, "region"))
        if self.box:
            places.box_bounds(mesh, self.box, key)

    def form(self, system: System, key: Key) -> Form:
        volumes = self._volumes(system, key)
        return Linear(system.datum, system.weighted(volumes / system.group.sum(volumes.sum())))

    def _volumes(self, system: System, key: Key) -> Floats:
        if self.region is not None:
            cells = names.region(system.mesh, self.region, (*key, "region"))
            if not system.group.max(system.domain.piece.owned[cells].any()):
                raise InputError("has no active cell", (*key, "region"))
            return system.volumes(cells)
        if self.box is None:
            return system.volumes(slice(None))
        low, high = places.box_bounds(system.mesh, self.box, key)
        volumes = system.box_volumes(low, high)
        if system.group.sum(volumes.sum()) <= 1e-9 * np.prod(high - low):
            raise places.box_outside(system.mesh, key)
        return volumes

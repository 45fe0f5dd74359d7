"""What the quantities that are taken at a point share."""

from typing import Annotated, ClassVar

from mlmcuq.config.errors import Key
from mlmcuq.config.parts import QuantitySection
from mlmcuq.config.values import Axis, Position, about
from mlmcuq.flow import places
from mlmcuq.flow.data import Condition
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.reading import recovery
from mlmcuq.flow.state import Measure
from mlmcuq.flow.system import System
from mlmcuq.meshes.mesh import Mesh


class AtPoint(QuantitySection):
    follows_parameters = True
    interpolates: ClassVar[str] = ""
    """The name of the `State`'s values at the nodes, if it is read between those."""

    at: Annotated[Position, about("The point")]

    def check(self, mesh: Mesh, conditions: list[Condition], key: Key) -> None:
        places.point_place(Domain(mesh, mesh), self.at, key)

    def interpolation_error(self, system: System, key: Key) -> Measure | None:
        if not (name := self.interpolates):
            return None
        place, group = places.point_place(system.domain, self.at, key), system.group
        row = recovery.interpolation_error(system, *place)
        return lambda state: group.sum((row @ getattr(state, name))[:, 0])


class AlongAxis(AtPoint):
    component: Axis | None = None

    def check(self, mesh: Mesh, conditions: list[Condition], key: Key) -> None:
        super().check(mesh, conditions, key)
        places.axis_number(mesh, self.component, key)

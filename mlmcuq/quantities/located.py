"""What the quantities that are taken at a point share."""

from typing import Annotated

from mlmcuq.config.errors import Key
from mlmcuq.config.parts import QuantitySection
from mlmcuq.config.values import Axis, Position, about
from mlmcuq.flow import places
from mlmcuq.flow.data import Condition
from mlmcuq.flow.domain import Domain
from mlmcuq.meshes.mesh import Mesh


class AtPoint(QuantitySection):
    follows_parameters = True

    at: Annotated[Position, about("The point")]

    def check(self, mesh: Mesh, conditions: list[Condition], key: Key) -> None:
        places.point_place(Domain(mesh, mesh), self.at, key)


class AlongAxis(AtPoint):
    component: Axis | None = None

    def check(self, mesh: Mesh, conditions: list[Condition], key: Key) -> None:
        super().check(mesh, conditions, key)
        places.axis_number(mesh, self.component, key)

"""The quantity `parameter`."""

from typing import Annotated, Any, Literal

from mlmcuq.arrays import Floats
from mlmcuq.config import traits
from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.config.parts import QuantitySection
from mlmcuq.config.values import Name, about
from mlmcuq.flow.state import Differentiable, Measure, State
from mlmcuq.flow.system import System
from mlmcuq.meshes.mesh import Mesh


class ParameterValue(QuantitySection):
    """The sample's value of a [parameter](parameters.md). Under `mlmcmc`, that gives its posterior."""

    offers = frozenset({traits.IN_MODFLOW, traits.IN_TIME})
    follows_parameters = True

    kind: Literal["parameter"] = "parameter"
    name: Annotated[Name, about("The parameter's name")]

    def check_study(self, config: Any, mesh: Mesh, key: Key) -> None:
        if self.name not in config.parameters:
            raise InputError(unknown("parameter", self.name, config.parameters), (*key, "name"))

    def bind(self, system: System, key: Key) -> Measure:
        def measure(state: State) -> Floats:
            assert state.draw
            return state.draw(self.name)

        return Differentiable(measure)

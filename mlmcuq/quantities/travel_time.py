"""The quantity `travel_time`."""

from typing import Literal

from mlmcuq.config.errors import Key
from mlmcuq.flow.state import Measure
from mlmcuq.flow.system import System
from mlmcuq.quantities.particle import ParticleQuantity


class TravelTime(ParticleQuantity):
    """The time until a [particle](particles.md) leaves the domain or enters a well."""

    follows_parameters = True

    kind: Literal["travel_time"] = "travel_time"

    def bind(self, system: System, key: Key) -> Measure:
        paths = self.paths(system, key)
        return lambda state: paths(state).times[:, 0]

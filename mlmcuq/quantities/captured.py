"""The quantity `captured`."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from mlmcuq.config.errors import Key
from mlmcuq.config.values import Name, SectionError, about
from mlmcuq.flow.particles.tracking import CIRCLING, NO_FLOW
from mlmcuq.flow.state import Measure
from mlmcuq.flow.system import System
from mlmcuq.quantities.particle import ParticleQuantity


class Captured(ParticleQuantity):
    """1 if a [particle](particles.md) ends in a well, else 0. Its mean is the probability of capture."""

    stalls = (NO_FLOW, CIRCLING)

    kind: Literal["captured"] = "captured"
    well: Annotated[Name, about("Its name")]

    def bind(self, system: System, key: Key) -> Measure:
        paths = self.paths(system, key, self.well)
        return lambda state: paths(state).taken

    @model_validator(mode="after")
    def _no_transform(self) -> Self:
        if self.transform:
            raise SectionError("does not apply to a quantity that may be 0. Leave it out", "transform")
        return self

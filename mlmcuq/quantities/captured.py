"""The quantity `captured`."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Name, SectionError, about
from mlmcuq.flow.particles.cloud import cloud
from mlmcuq.flow.particles.tracking import CIRCLING, NO_FLOW, cells_of
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.quantities.particle import ParticleQuantity


class Captured(ParticleQuantity):
    """Its mean is the probability that a [particle](particles.md) ends in a well."""

    stalls = (NO_FLOW, CIRCLING)
    follows_parameters = True

    kind: Literal["captured"] = "captured"
    well: Annotated[Name, about("The well's name")]

    @property
    def is_probability(self) -> bool:
        return True

    def starts(self, system: System, cell: int, point: Floats) -> tuple[Ints, Floats]:
        return cloud(system, cells_of(system), cell, point)

    def bind(self, system: System, key: Key) -> Measure:
        paths = self.paths(system, key, self.well)

        def share(state: State) -> Floats:
            """One of the cloud that stalls counts as the first does, whose own stall stops the run."""
            found = paths(state)
            stalled = (found.fates == NO_FLOW) | (found.fates == CIRCLING)
            return np.where(stalled, found.taken[:, :1], found.taken).mean(axis=1)

        return share

    @model_validator(mode="after")
    def _no_transform(self) -> Self:
        if self.transform:
            raise SectionError("does not apply to a quantity that may be 0. Leave it out", "transform")
        return self

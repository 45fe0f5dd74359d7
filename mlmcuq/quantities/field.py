"""The quantity `field`. Its own number is a map's average, or without `of` the pressure's L² norm."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from mlmcuq.arrays import Lanes
from mlmcuq.config import traits
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Count, Name, Positive, SectionError, about
from mlmcuq.estimators.maps import Map
from mlmcuq.flow.particles.zone import CaptureZone
from mlmcuq.flow.reading.mapping import MapMeasure
from mlmcuq.flow.state import Measure, Pressures, State
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.quantities.forms import Form, FormQuantity, OfComponent, Squared
from mlmcuq.quantities.particle import check_particles


class FieldMap(OfComponent):
    """A [map](maps.md) of the head, the drawdown, the coefficient or a probability, with its errors."""

    is_map = True
    follows_parameters = True
    offers = FormQuantity.offers | {traits.ON_CUT_CELLS, traits.IN_MODFLOW}
    needs = (
        *OfComponent.needs,
        Need("model", traits.MAPS, ("of_flow", "of")),
        Need("model", traits.OWN_SPACES, ("of_solution", "of")),
        Need("model", traits.MODFLOW_CELLS, ("layer", "layer")),
        Need("levels", traits.MESH_CELLS, ("of", "of")),
    )

    kind: Literal["field"] = "field"
    of: Annotated[
        Literal["head", "drawdown", "coefficient", "log10_coefficient", "captured", "solution"] | None,
        about("What is mapped. Without it, the head"),
    ] = None
    above: Annotated[float | None, about("Map the probability that the value is above this")] = None
    below: Annotated[float | None, about("Map the probability that it is below this, or between the two")] = (
        None
    )
    well: Annotated[Name | None, about("With `of: captured`, the well's name")] = None
    within: Annotated[Positive | None, about("With `of: captured`, the longest travel time that counts")] = (
        None
    )
    layer: Annotated[Count | None, about("A MODFLOW model's layer. Without it, the highest wet cells")] = None

    @property
    def of_solution(self) -> bool:
        return self.of == "solution"

    @property
    def of_flow(self) -> bool:
        return bool(self.of) and not self.of_solution

    @property
    def on_one_rank(self) -> bool:
        return self.of == "captured"

    def check_study(self, config: Any, mesh: Mesh, key: Key) -> None:
        if self.of == "captured":
            if config.model.storage:
                raise InputError("particles need a steady flow, unlike that with model.storage", (*key, "of"))
            check_particles(config, mesh, key)

    def form(self, system: System, key: Key) -> Form:
        return Squared(root=True)

    def bind(self, system: System, key: Key) -> Measure:
        asked, values = Map.defined_by(dict(self)), self._values(system, key)
        if not self.of:
            return MapMeasure(system, asked, values, super().bind(system, key))
        if asked.has_threshold:
            return MapMeasure(system, asked, lambda state: asked.passing(values(state)))
        return MapMeasure(system, asked, values)

    def _values(self, system: System, key: Key) -> Callable[[State], Lanes]:
        """At the vertices, or for the coefficient at its points."""
        if self.of in (None, "head"):
            return Pressures(system.at_vertices(), system.datum)
        if self.of == "drawdown":
            reading = LaneMatrix(system.at_vertices().of_solution)
            return lambda state: reading @ state.drawdown
        if self.well:
            return CaptureZone(system, self.well, self.within, key)
        fixed = system.coefficient[..., 0].reshape(-1, 1)
        if self.of == "coefficient":
            return lambda state: fixed * state.factor
        return lambda state: np.log10(fixed * state.factor)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.transform:
            raise SectionError("applies to single numbers, not to a field", "transform")
        if self.of == "captured" and not self.well:
            raise SectionError("is missing: name the well that captures", "well")
        for key in (key for key in ("well", "within") if self.of != "captured" and getattr(self, key)):
            raise SectionError("is only for `of: captured`", key)
        for side in (side for side in ("above", "below") if getattr(self, side) is not None):
            if not self.of:
                raise SectionError("needs `of` to say what passes it, such as `of: head`", side)
            if self.well:
                raise SectionError("does not apply: the map of capture is a probability already", side)
            if self.of == "coefficient" and getattr(self, side) <= 0:
                cause = (
                    "must be positive, as the coefficient is. For an exponent, use `of: log10_coefficient`"
                )
                raise SectionError(cause, side)
        if self.above is not None and self.below is not None and self.below <= self.above:
            cause = f"must be more than `above`, {self.above:g}, or no value lies between them"
            raise SectionError(cause, "below")
        return self

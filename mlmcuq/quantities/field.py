"""The quantity `field`. Its own number is the pressure's L² norm."""

from typing import Literal, Self

from pydantic import model_validator

from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.values import SectionError
from mlmcuq.flow.system import System
from mlmcuq.quantities.forms import Form, FormQuantity, Squared


class PressureField(FormQuantity):
    """The pressure's mean and variance at [every vertex](config.md#quantities)."""

    is_map = True
    offers = FormQuantity.offers | {traits.ON_CUT_CELLS}

    kind: Literal["field"] = "field"

    def form(self, system: System, key: Key) -> Form:
        return Squared(root=True)

    @model_validator(mode="after")
    def _no_transform(self) -> Self:
        if self.transform:
            raise SectionError("applies to single numbers, not to a field", "transform")
        return self

"""The quantity `l2_squared`."""

from typing import Literal

from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.flow.system import System
from mlmcuq.quantities.forms import Form, FormQuantity, Squared


class L2Squared(FormQuantity):
    """The integral of the head's square."""

    offers = FormQuantity.offers | {traits.ON_CUT_CELLS}
    follows_parameters = True

    kind: Literal["l2_squared"] = "l2_squared"

    def form(self, system: System, key: Key) -> Form:
        return Squared()

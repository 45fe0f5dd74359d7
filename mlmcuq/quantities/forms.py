"""Quantities that are linear or quadratic in the pressure. As matrices, coarse spaces can carry them too."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats
from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.parts import QuantitySection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Whole, about
from mlmcuq.flow.reading.weighted import Weighted, dot
from mlmcuq.flow.state import Differentiable, Measure, Pressures, State
from mlmcuq.flow.system import Readout, System
from mlmcuq.kernels import LaneMatrix


@dataclass(frozen=True, eq=False)
class Linear:
    """A constant, and the sum of a readout's rows. With mixed elements each row reads one cell."""

    constant: float
    readout: Readout

    def bind(self, system: System) -> Measure:
        total = sp.csr_array(np.ones((1, self.readout.of_solution.shape[0])))
        row, group, constant = self.readout.then(total), system.group, self.constant
        pressure = Pressures(row, 0.0)
        return Differentiable(lambda state: constant + group.sum(pressure(state)[:, 0]), constant, row)


@dataclass(frozen=True)
class Squared:
    """The integral of the pressure's square, or its root."""

    root: bool = False

    def bind(self, system: System) -> Measure:
        readout, matrix = system.pressures()
        pressures, mass, group = Pressures(readout, system.datum), LaneMatrix(matrix), system.group

        def measure(state: State) -> Floats:
            values = pressures(state)
            squared = group.sum(dot(values, mass @ values))
            return np.sqrt(squared) if self.root else squared

        return measure


Form = Linear | Weighted | Squared


class FormQuantity(QuantitySection):
    offers = frozenset({traits.LINEAR_OR_QUADRATIC, traits.IN_TIME})

    def form(self, system: System, key: Key) -> Form:
        raise NotImplementedError

    def bind(self, system: System, key: Key) -> Measure:
        return self.form(system, key).bind(system)


class OfComponent(FormQuantity):
    """One that can also read the solution of a user's forms."""

    needs: ClassVar[tuple[Need, ...]] = (Need("model", traits.OWN_SPACES, ("names_component", "component")),)

    component: Annotated[
        Whole | None,
        about(
            "Which component of a [form's solution](../guides/own-equation.md#points-and-maps), counted from"
            " 0"
        ),
    ] = None

    @property
    def names_component(self) -> bool:
        return self.component is not None

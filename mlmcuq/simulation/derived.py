"""Adds the quantities that follow from others to a simulator's, whatever its model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Lanes
from mlmcuq.config import derived
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.hierarchy import Simulator
from mlmcuq.core.inputs import NoGradientError, ability
from mlmcuq.core.models import LARGEST, Outputs, SampleError
from mlmcuq.simulation.gradients import Gradients


class Deriving:
    """From the simulator's columns, which are those `given`, to those `wanted`."""

    def __init__(
        self, inner: Simulator, quantities: derived.Quantities, given: Sequence[str], wanted: Sequence[str]
    ) -> None:
        self.inner, self.blocks, self.samplers = inner, inner.blocks, inner.samplers
        self._given, self._wanted = given, wanted
        self._steps = [
            (name, part, derived.sources(name, quantities, wanted))
            for name, part in derived.in_order(quantities).items()
        ]

    def evaluate(self, normals: list[Lanes], wanted: slice, watch: Stopwatch) -> list[Outputs]:
        found = [self._completed(outputs) for outputs in self.inner.evaluate(normals, wanted, watch)]
        watch.ended("quantities")
        return found

    def gradients(self, columns: Sequence[int]) -> Gradients:
        names = [self._wanted[column] for column in columns]
        if not set(names) <= set(self._given):
            raise NoGradientError
        found: Gradients = ability(self.inner, "gradients")([self._given.index(name) for name in names])
        return found

    def _completed(self, outputs: Outputs) -> Outputs:
        columns = dict(zip(self._given, outputs.values.T, strict=True))
        for name, part, sources in self._steps:
            read = {used: columns[meant] for used, meant in sources.items()}
            plain = part.evaluate(read)
            with np.errstate(all="ignore"):
                columns[name] = np.log(plain) if part.transform else plain
            if (bad := ~(np.abs(columns[name]) <= LARGEST)).any():
                row = int(bad.argmax())
                where = ", ".join(f"{used} = {values[row]:.4g}" for used, values in read.items())
                flaw = "has no logarithm" if part.transform and plain[row] <= 0 else "cannot be averaged"
                cause = f"{name} is {plain[row]:.4g} where {where}, and that {flaw}"
                raise SampleError(f"{cause}. Make quantities.{name}.value hold for every sample", row)
        return replace(outputs, values=np.column_stack([columns[name] for name in self._wanted]))

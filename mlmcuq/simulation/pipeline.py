"""The path of every sample on meshes: normals, through the inputs and each level's model, to quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Lanes
from mlmcuq.config.parts import QuantitySection
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Input, Sampler, ability
from mlmcuq.core.models import Inputs, Model, Outputs, SampleError
from mlmcuq.kernels.scratch import SCRATCH
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.chunks import CHUNK_VALUES, blocks_within
from mlmcuq.simulation.gradients import Gradients

UNSOLVED = "no solver could solve it, so the coefficient's contrast is too high"


@dataclass(frozen=True)
class BuiltLevel:
    model: Model
    fields: Mapping[str, Any]
    """Each input's, at the model's sites."""


class Coupling:
    """The inputs on some levels, finest first. Levels that share a field get copies of its values."""

    def __init__(self, inputs: Mapping[str, Input], fields: Sequence[Mapping[str, Any]]) -> None:
        self._inputs, self._count = inputs, len(fields)
        self.samplers: list[Sampler] = []
        for name, part in inputs.items():
            by_level = [level[name] for level in fields]
            shared = all(field is by_level[0] for field in by_level)
            self.samplers.append(part.couple(by_level[:1] if shared else by_level))

    def __call__(self, normals: Sequence[Lanes], watch: Stopwatch) -> list[Inputs]:
        found: list[dict[str, Lanes]] = [{} for _ in range(self._count)]
        for name, sampler, noise in zip(self._inputs, self.samplers, normals, strict=True):
            on_grids = sampler.on_grids(noise)
            watch.ended("sampler")
            values = sampler.at_points(on_grids)
            for index, level in enumerate(found):
                level[name] = values[index] if index < len(values) else values[0].copy()
            watch.ended("projection")
        return list(found)

    def describe(self, inputs: Inputs, row: int) -> str:
        parts = (part.describe(inputs[name], row) for name, part in self._inputs.items())
        return "".join(f" ({part})" for part in parts if part)


class Pipeline:
    def __init__(
        self,
        inputs: Mapping[str, Input],
        levels: Sequence[BuiltLevel],
        quantities: Mapping[str, QuantitySection | None],
        group: RankGroup = SERIAL,
        probed: bool = False,
    ) -> None:
        """The `quantities` are the models' columns. One that a user's code names has no section."""
        self.coupling = Coupling(inputs, [level.fields for level in levels])
        self.samplers, self.models = self.coupling.samplers, [level.model for level in levels]
        widest = max(self.models[0].width, *(sampler.noise_size for sampler in self.samplers))
        self.blocks = blocks_within(CHUNK_VALUES, int(group.max(widest)))
        self._names = list(inputs)
        self._logged = {
            q: name
            for q, (name, quantity) in enumerate(quantities.items())
            if quantity and quantity.transform
        }
        self._probes = {
            place: part.probe([level.fields[name] for level in levels])
            for place, (name, part) in enumerate(inputs.items())
            if probed and part.expectations
        }

    def evaluate(
        self, normals: list[Lanes], wanted: slice, watch: Stopwatch, checked: bool = True
    ) -> list[Outputs]:
        """Unless it is `checked`, a sample that has no value is only not finite."""
        inputs = self.coupling(normals, watch)
        probed = [probe(normals[place]) for place, probe in self._probes.items()]
        normals.clear()
        watch.ended("quantities")
        plain = [
            model.evaluate(values, wanted, watch) for model, values in zip(self.models, inputs, strict=True)
        ]
        SCRATCH.release()  # the next batch's field needs the room
        found = [self._transformed(outputs) for outputs in plain]
        if checked and not all(np.isfinite(outputs.values).all() for outputs in found):
            row, level, q = np.argwhere(~np.isfinite([outputs.values for outputs in found]).swapaxes(0, 1))[0]
            cause = UNSOLVED
            if np.isfinite(value := plain[level].values[row, q]):
                cause = f"{self._logged[q]} is {value:.4g}, which has no logarithm"
            raise SampleError(cause + self.coupling.describe(inputs[0], wanted.start + row), int(row))
        for by_level in probed:
            for level, more in enumerate(by_level):
                found[level] = replace(found[level], values=np.hstack([found[level].values, more[wanted]]))
        watch.ended("quantities")
        return found

    def gradients(self, columns: Sequence[int]) -> Gradients:
        """Of those quantities on the finest level."""
        adjoint = ability(self.models[0], "adjoint")(columns)
        logged = [row for row, column in enumerate(columns) if column in self._logged]
        return Gradients(dict(zip(self._names, self.samplers, strict=True)), adjoint, logged)

    def _transformed(self, outputs: Outputs) -> Outputs:
        if not self._logged:
            return outputs
        values = outputs.values.copy()
        with np.errstate(all="ignore"):
            values[:, [*self._logged]] = np.log(values[:, [*self._logged]])
        return replace(outputs, values=values)

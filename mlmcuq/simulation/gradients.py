"""Gradients of quantities by the normals: back through the model's adjoint, and then the sampler."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mlmcuq.arrays import LANES, Lanes
from mlmcuq.core.inputs import Sampler
from mlmcuq.core.models import Adjoint

NUDGE = 1e-6
"""Of a normal, for a difference."""


class Gradients:
    """On one level. Inputs other than θ are a few uncertain numbers, and take a solve for each."""

    def __init__(self, samplers: Mapping[str, Sampler], adjoint: Adjoint, logged: Sequence[int]) -> None:
        """`logged` are the quantities whose logarithms count. It raises `NoGradientError`, if any does."""
        self._samplers, self._adjoint, self._logged = samplers, adjoint, list(logged)
        ends = np.cumsum([sampler.noise_size for sampler in samplers.values()]).tolist()
        self._parts = dict(zip(samplers, map(slice, [0, *ends], ends), strict=True))
        field = samplers["theta"]
        field.transposed(field(np.zeros((1, field.noise_size, LANES)))[0])

    def __call__(self, normals: Lanes) -> tuple[Lanes, Callable[[Lanes], Lanes]]:
        """The quantities, and the map from a gradient by them to that by the normals, until the next call.

        `normals` are all the inputs' in turn. A sample that has no value is only not finite.
        """
        noises = {name: normals[:, part].copy() for name, part in self._parts.items()}
        inputs = {name: sampler(noises[name])[0] for name, sampler in self._samplers.items()}
        nudged = {}
        for name, sampler in self._samplers.items():
            for index in range(sampler.noise_size * (name != "theta")):
                noise = noises[name].copy()
                noise[:, index] += NUDGE
                others = {other: part.copy() for other, part in inputs.items()}  # the model changes them
                nudged[self._parts[name].start + index] = self._adjoint(others | {name: sampler(noise)[0]})[0]
        plain, by_theta = self._adjoint(inputs)

        def by_normals(seeds: Lanes) -> Lanes:
            seeds, gradient = np.array(seeds, order="C"), np.empty(normals.shape)
            seeds[:, self._logged] /= plain[:, self._logged]
            gradient[:, self._parts["theta"]] = self._samplers["theta"].transposed(by_theta(seeds))
            for index, values in nudged.items():
                gradient[:, index] = (seeds * (values - plain)).sum(axis=1) / NUDGE
            return gradient

        values = plain.copy()
        values[:, self._logged] = np.log(plain[:, self._logged])
        return values, by_normals

"""Random shapes: from standard normals to parameters, and from those to a level set."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from mlmcuq.arrays import Floats, Ints, Lanes, as_rows
from mlmcuq.config.expressions import evaluate_with
from mlmcuq.methods.cut_cells import popcorn
from mlmcuq.methods.cut_cells.level_sets import helpers
from mlmcuq.methods.cut_cells.section import Geometry, Parameter


class GeometrySampler:
    """It knows no mesh, so both halves of a sample, and all levels, take the same parameters."""

    def __init__(self, section: Geometry, dimension: int) -> None:
        self._laws, self._dimension = list(section.parameters.values()), dimension
        self._has_popcorn = section.has_popcorn
        self.noise_size = len(self._laws) + popcorn.noise_size(dimension) * self._has_popcorn

    def __call__(self, normals: Lanes) -> Floats:
        """From (blocks, noise_size, LANES) to (samples, parameters): the named ones, then the popcorn's."""
        rows = as_rows(normals)
        columns = [quantile(law, rows[:, i].copy()) for i, law in enumerate(self._laws)]
        if self._has_popcorn:
            columns.append(popcorn.parameters(rows[:, len(self._laws) :], self._dimension))
        return np.column_stack([rows[:, :0], *columns])


@dataclass(frozen=True, eq=False)
class Shapes:
    """A run of samples, as the embedded model sees them."""

    section: Geometry
    dimension: int
    parameters: Floats
    """(samples, parameters)."""

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, rows: slice) -> "Shapes":
        return replace(self, parameters=self.parameters[rows])

    @property
    def level_set(self) -> float | str:
        return self.section.level_set

    def evaluate(self, value: float | str, position: Sequence[Floats], samples: Ints) -> Floats:
        """At `position`, which has an array for each axis. All the arrays broadcast together."""
        shape = np.broadcast_shapes(samples.shape, *(along.shape for along in position))
        if not isinstance(value, str):
            return np.full(shape, value)
        in_space: list[Any] = [*position, 0.0][:3]
        names = {name: self.parameters[samples, i] for i, name in enumerate(self.section.parameters)}
        bumpy = functools.partial(popcorn.level_set, self._popcorns, self.dimension, samples)
        functions = helpers(in_space, [self.dimension], bumpy)
        values = evaluate_with(value, dict(zip("xyz", in_space, strict=True)) | names, functions)
        return np.broadcast_to(values, shape)

    def describe(self, sample: int) -> str:
        """With every digit, so that the shape can be made again."""
        named = zip(self.section.parameters, self.parameters[sample], strict=False)
        parts = [f"{name} = {float(value)!r}" for name, value in named]
        if self.section.has_popcorn:
            parts.append(popcorn.describe(self._popcorns[sample], self.dimension))
        return ", ".join(parts) or "no random parameters"

    @property
    def _popcorns(self) -> Floats:
        return self.parameters[:, len(self.section.parameters) :]


def quantile(law: Parameter, normals: Floats) -> Floats:
    """Each value has the rank in its law that its normal has, so the map is smooth and rising."""
    mean, sd, low, high = (value or 0.0 for value in (law.mean, law.sd, law.min, law.max))
    match law.distribution:
        case "uniform":
            return low + (high - low) * ndtr(normals)
        case "normal":
            return mean + sd * normals
        case "lognormal":
            return np.exp(mean + sd * normals)
    # In logarithms, and mirrored into the lower tail, a range far from the mean keeps its digits.
    sign = -1 if low + high > 2 * mean else 1
    at_low, at_high = log_ndtr(sign * (np.array([low, high]) - mean) / sd)
    share = np.logaddexp(at_low + log_ndtr(-normals), at_high + log_ndtr(normals))
    return np.clip(mean + sign * sd * ndtri_exp(np.minimum(share, 0)), low, high)

"""Uncertain numbers as an input: from standard normals to their values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.config.parameters import Parameter
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Input, Sampler, Sites, Source
from mlmcuq.meshes.levels import Level
from mlmcuq.report.document import Table, number

PARAMETERS = "parameters"
"""The input's name."""
FIVE_PERCENT = -1.6448536269514722


class ParameterSampler(Sampler):
    stream = 1


class ParameterInput(Input):
    """It knows no mesh, so both halves of a sample take the same values: (blocks, parameters, LANES)."""

    def __init__(self, laws: Mapping[str, Parameter], unused: Sequence[str] = ()) -> None:
        self.laws, self._unused = laws, unused

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> "ParameterInput":
        return self

    def couple(self, fields: Sequence[Any]) -> Sampler:
        return ParameterSampler(fields, len(self.laws))

    @property
    def sources(self) -> list[Source]:
        return [Source(name, law) for name, law in self.laws.items()]

    def source_sizes(self, sampler: Sampler) -> list[int]:
        return [1] * len(self.laws)

    def at_points(self, normals: Lanes) -> Lanes:
        return np.stack([quantile(law, normals[:, i]) for i, law in enumerate(self.laws.values())], axis=1)

    def at_normals(self, normals: Mapping[str, float] | None = None) -> dict[str, float]:
        """The medians, but for those whose normals are given."""
        return {
            name: float(quantile(law, np.array((normals or {}).get(name, 0.0))))
            for name, law in self.laws.items()
        }

    def sample(self, values: Lanes, row: int) -> dict[str, float]:
        block, lane = divmod(row, values.shape[-1])
        return dict(zip(self.laws, values[block, :, lane].tolist(), strict=True))

    def describe(self, values: Lanes, row: int) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.sample(values, row).items())

    @property
    def lines(self) -> list[Any]:
        normals = np.array([FIVE_PERCENT, 0, -FIVE_PERCENT])
        rows = [
            [name, law.distribution, *(number(value, 5) for value in quantile(law, normals))]
            for name, law in self.laws.items()
        ]
        return [Table("Parameters", ["name", "law", "5%", "median", "95%"], rows)]

    @property
    def warnings(self) -> list[str]:
        return [
            f"No value of the model uses the parameter {name}, so the answer leaves its uncertainty out."
            for name in self._unused
        ]

    @property
    def notes(self) -> list[str]:
        return [
            f"The mean of {name} is that of its natural logarithm, so its median is {math.exp(law.mean):.4g}."
            for name, law in self.laws.items()
            if law.distribution == "lognormal" and law.mean
        ]


def quantile(law: Parameter, normals: Floats) -> Floats:
    """Each value has the rank in its law that its normal has, so the map is smooth and rising."""
    from scipy.special import log_ndtr, ndtr, ndtri_exp  # slow to import

    mean, sd, low, high = (value or 0.0 for value in (law.centre, law.sd, law.min, law.max))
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

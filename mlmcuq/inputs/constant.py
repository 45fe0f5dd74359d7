"""The sampler `constant`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlmcuq.arrays import LANES, Lanes
from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.parts import InputSection
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Input, Sampler, Sites
from mlmcuq.meshes.levels import Level


class Constant(InputSection):
    """No random field."""

    offers = InputSection.offers | {traits.WEIGHTED_MEANS, traits.NESTED_NOISE}

    kind: Literal["constant"] = "constant"

    def inputs(self, levels: Sequence[Level], key: Key = ("sampler",)) -> Mapping[str, Input]:
        return {"theta": ConstantInput()}


@dataclass(frozen=True)
class Zeros:
    count: int

    def at_points(self, normals: Lanes) -> Lanes:
        return np.zeros((len(normals), self.count, LANES))


class ConstantInput(Input):
    random = False

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> Zeros:
        return Zeros(len(sites.positions) if sites.means is None else sites.means.shape[0])

    def couple(self, fields: Sequence[Zeros]) -> Sampler:
        return Sampler(fields, 0)

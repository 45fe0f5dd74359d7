"""The detail of a Matérn field that is finer than its grid, as independent noise in each model cell.

No finer level would show that the grid loses variance, which for a rough field in 3D is a tenth of it.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.spatial

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Input, Sampler, Sites
from mlmcuq.inputs.joint import InOrder, JointSampler
from mlmcuq.inputs.matern.input import MaternInput
from mlmcuq.inputs.measured.input import MeasuredInput
from mlmcuq.inputs.wrapper import WrappedField, Wrapper
from mlmcuq.inputs.zones.input import ZonesInput
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.modflow.fields import Boxes


def with_detail(theta: Input) -> Input:
    """Of an input that is ready for the model. Facies need none, as their cuts allow for the grid."""
    if isinstance(theta, ZonesInput):
        theta = copy.copy(theta)
        theta.parts = {name: with_detail(part) for name, part in theta.parts.items()}
    plain = theta.source if isinstance(theta, MeasuredInput) else theta
    return Detailed(theta, plain) if isinstance(plain, MaternInput) else theta


@dataclass(frozen=True, eq=False)
class DetailedField:
    source: Any
    deviations: Floats
    """At each site, or at none on a coarse grid."""

    def at_points(self, normals: Lanes) -> Lanes:
        return normals[:, : len(self.deviations)] * self.deviations[:, None]

    def join(self, values: Sequence[Lanes]) -> Lanes:
        return np.add(*values) if len(self.deviations) else values[0]

    def parted(self, slopes: Lanes, widths: Sequence[int]) -> list[Lanes]:
        return [slopes, slopes[:, : widths[1]].copy()]

    def transposed(self, slopes: Lanes) -> Lanes:
        return self.at_points(slopes)


class Detailed(Wrapper):
    def __init__(self, source: Input, plain: MaternInput) -> None:
        super().__init__(source)
        self._plain = plain

    def wrap(self, level: Level, sites: Sites, watch: Stopwatch) -> WrappedField:
        return WrappedField(self.source.at(level, sites, watch), lambda values: values)

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> Any:
        field, plain = self.wrap(level, sites, watch).source, self._plain
        if not (isinstance(level.meshes, Boxes) and level.meshes.finest):
            return DetailedField(field, np.empty(0))
        lost = (plain.matern.variance - plain.variances(plain.at(level, sites, watch), sites)).clip(min=0)
        if isinstance(self.source, MeasuredInput):  # a measurement pins the detail round it too
            tree = scipy.spatial.KDTree(self.source.kriging.points / level.spacing)
            lost *= np.minimum(tree.query(sites.positions / level.spacing)[0], 1)
        return DetailedField(field, np.sqrt(lost))

    def couple(self, fields: Sequence[Any]) -> Sampler:
        detail = InOrder(fields, max(len(field.deviations) for field in fields))
        return JointSampler(fields, [self.source.couple([field.source for field in fields]), detail])

    @property
    def expectations(self) -> Mapping[str, float]:
        return {}

"""What all GMsFEM levels share: one system, one field and one offline space, which each rank makes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Input
from mlmcuq.flow.equation import FlowEquation
from mlmcuq.flow.model import Flow, FlowModel
from mlmcuq.flow.reading.budget import budget
from mlmcuq.flow.state import Measure
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.multiscale.blocks import Blocks
from mlmcuq.methods.multiscale.layout import Layout
from mlmcuq.methods.multiscale.level import BasisLevel
from mlmcuq.methods.multiscale.offline import OfflineFlow
from mlmcuq.methods.multiscale.online import OnlineFlow, OnlineSpaces
from mlmcuq.methods.multiscale.partition import Partition
from mlmcuq.methods.multiscale.spectral import Coefficients, offline_modes
from mlmcuq.methods.multiscale.system import FineSystem

STREAM = 2**32 - 4
"""The snapshots' noise is their own, and the same for every seed, so the spaces bias nothing."""


@dataclass(frozen=True)
class Sizes:
    blocks: tuple[int, ...]
    largest: int
    offline: int
    """Functions for each coarse node: on the last level that has any, and in the offline space."""
    snapshots: int
    """How many fields give snapshots. The first is the median one."""
    online: bool


class MultiscaleSpaces:
    def __init__(self, equation: FlowEquation, fine: Level, theta: Input, sizes: Sizes) -> None:
        refinements, self._theta, self._sizes = fine.meshes.prolongations(fine.refinements), theta, sizes
        self.system = FineSystem(equation.domain(fine), equation.section, refinements, theta.median)
        self._fine, self._sites, self._probed = fine, equation.sites(self.system), None
        self.field = theta.at(fine, self._sites, Stopwatch())

    def field_for(self, model: FlowModel) -> Any:
        """With any points that its quantities add, which are the same on every level."""
        if model.probes and not self._probed:
            self._probed = self._theta.at(self._fine, model.wants(self._sites), Stopwatch())
        return self._probed or self.field

    def flow(self, level: Level) -> Flow:
        if not isinstance(level, BasisLevel):
            return self.system.flow
        if isinstance(functions := self.functions, OnlineSpaces):
            return OnlineFlow(self.system, functions, level.size)
        return OfflineFlow(self.system, self.layout, functions[..., : level.size])

    @cached_property
    def budget(self) -> dict[str, Measure]:
        return budget(self.system)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.system, Blocks(self.system.mesh, self._sizes.blocks))

    @cached_property
    def functions(self) -> OnlineSpaces | Floats:
        """What gives each sample its functions, or the fixed χψ (slots, colours, functions)."""
        sizes, system, layout = self._sizes, self.system, self.layout
        partition = Partition(system, layout.blocks)
        samples = self._snapshot_fields(partition)
        each = max(sizes.largest, math.ceil(sizes.offline / len(samples)))
        modes = offline_modes(system, layout, samples, each, sizes.offline)
        if sizes.online:
            return OnlineSpaces(layout, partition, modes)
        modes *= partition.functions(system.median)[0][:, layout.nodes, 0].T[..., None]
        return modes

    def _snapshot_fields(self, partition: Partition) -> list[Coefficients]:
        count, samples = self._sizes.snapshots if self._theta.random else 1, []
        for first in range(0, count, LANES):
            factor = self.system.median.copy()
            if count > 1:
                sampler = self._theta.couple([self.field])
                normals = kernels.normals(0, STREAM, first, 1, sampler.noise_size)
                normals[..., 0] *= first > 0
                factor = kernels.exp(sampler(normals)[0])
            weights = partition.weights(factor, partition.functions(factor)[0])
            samples += list(zip(factor[0].T, weights[0].T, strict=True))
        return samples[:count]

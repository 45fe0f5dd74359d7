"""Points at which a quantity wants θ itself, beside those at which the elements take it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import Floats, Lanes
from mlmcuq.core.inputs import Sites
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.rank_group import RankGroup


@dataclass(frozen=True, eq=False)
class Probe:
    """A measure: `scale` times the factor e at a cell's first point, which `Probes` then moves to `point`."""

    cell: int | None
    """None if it is another rank's."""
    point: Floats
    scale: float
    points_per_cell: int
    group: RankGroup

    def __call__(self, state: State) -> Floats:
        return self.group.sum(self.scale * state.factor[:, (self.cell or 0) * self.points_per_cell])


class Probes:
    """Those among a model's measures. The inputs see each as one more cell, after the mesh's."""

    def __init__(self, system: System, measures: Sequence[Measure]) -> None:
        found = {q: measure for q, measure in enumerate(measures) if isinstance(measure, Probe)}
        here = {q: probe for q, probe in found.items() if probe.cell is not None}
        self.columns, self._here = list(found), [q in here for q in found]
        self._cells = np.array([probe.cell for probe in here.values()], dtype=int)
        self._points = np.array([probe.point for probe in here.values()])
        self._width, self._step, self._group = system.point_count, system.points.shape[1], system.group

    def added_to(self, sites: Sites) -> Sites:
        return sites.with_points(self._cells, self._points) if len(self._cells) else sites

    def joined(self, on_mesh: Lanes, at_probes: Lanes) -> Lanes:
        """On one rank: from gradients by θ at the system's points and at the probes, to that by the input."""
        added = np.zeros((len(on_mesh), len(self.columns) * self._step, on_mesh.shape[2]))
        added[:, :: self._step] = at_probes
        return np.concatenate([on_mesh, added], axis=1)

    def split(self, theta: Lanes) -> tuple[Lanes, Floats]:
        """θ at the system's points, and the factors (samples, probes) that take each probe to its point."""
        shifts = np.zeros((len(theta), len(self.columns), theta.shape[2]))
        shifts[:, self._here] = theta[:, self._width :: self._step] - theta[:, self._cells * self._step]
        on_mesh = kernels.empty(len(theta), self._width)
        on_mesh[:] = theta[:, : self._width]
        return on_mesh, np.exp(self._group.sum(shifts)).swapaxes(1, 2).reshape(-1, len(self.columns))

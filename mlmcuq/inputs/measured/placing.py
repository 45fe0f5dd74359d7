"""From measurements of k to the values of θ that they give, where they can be used."""

from dataclasses import replace

import numpy as np
import scipy

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.core.inputs import Setting
from mlmcuq.inputs.measured.reading import Measurements, some
from mlmcuq.meshes.locate import SLACK, cells_round, nearest_places
from mlmcuq.meshes.mesh import Mesh, position

SAME_VALUE = 1e-6
"""In ln k."""


class Placed:
    """Those inside the active mesh, or the zone. A file may hold others too, but a list may not."""

    def __init__(self, given: Measurements, setting: Setting, noisy: bool) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.measurements, mesh = given, setting.meshes.mesh(0)
        if not (inside := _holders(mesh, given.points) >= 0).any() and given.path:
            swapped = _holders(mesh, given.points[:, [1, 0, *range(2, mesh.dimension)]]).max() >= 0
            raise given.error(
                f"no measurement is inside the mesh, which runs from {position(mesh.bounds[0])} to "
                f"{position(mesh.bounds[1])}. The first is {given.named(0)}"
                + ". They would be, with the first two coordinates swapped"
                * bool(swapped)
            )
        self._keep(inside, "outside the mesh", self.warnings)
        if setting.zone:
            mesh = setting.zone
            self._keep(_holders(mesh, self.measurements.points) >= 0, "outside this zone", self.notes)
        points = self.measurements.points
        holding = replace(mesh.with_cells(_holders(mesh, points)), whole=setting.meshes.mesh(0))
        coefficients = setting.coefficient(holding, points, given.key[:-1])
        self._keep(active := coefficients > 0, "in inactive cells", self.warnings)
        self.theta = self.measurements.logarithms - np.log(coefficients[active])
        self._merge(mesh.tolerance, noisy)

    def _keep(self, kept: Bools, where: str, remarks: list[str]) -> None:
        found = self.measurements
        if not found.path and not kept.all():
            raise found.error(f"{found.named(int(kept.argmin()))} is {where}")
        if not kept.any():
            raise found.error(f"all the measurements are {where}")
        if found.path and (count := int((~kept).sum())):
            remarks.append(
                f"{found.path.name} has {count:,} measurement{'s' * (count > 1)} {where}, which "
                f"{'are' if count > 1 else 'is'} not used: {some(found.labels[~kept])}."
            )
        self.measurements = found.only(kept)

    def _merge(self, tolerance: float, noisy: bool) -> None:
        """Exact ones at one place must agree, and then count once."""
        found = self.measurements
        pairs = scipy.spatial.KDTree(found.points).query_pairs(tolerance, output_type="ndarray")
        if not len(pairs):
            return
        pairs = pairs[np.lexsort(pairs.T)]
        gaps = np.abs(np.subtract(*found.logarithms[pairs.T]))
        first, second = pairs[gaps.argmax()]
        both = f"{found.labels[first]} and {found.labels[second]} are both at {position(found.points[first])}"
        if noisy:
            self.notes.append(f"The measurements of {both}. Each counts, with an error of its own.")
            return
        if gaps.max() > SAME_VALUE:
            raise found.error(f"{both}, but differ. Keep one, or give noise_sd to allow for their errors")
        self.notes.append(f"The measurements of {both}. Those that are repeated count once.")
        kept = np.setdiff1d(np.arange(len(found)), pairs[:, 1])
        self.measurements, self.theta = found.only(kept), self.theta[kept]


def _holders(mesh: Mesh, points: Floats) -> Ints:
    """A cell that holds each point, or -1."""
    low, high = mesh.bounds
    near = (np.abs(points - points.clip(low, high)) <= SLACK * (high - low)).all(axis=1)
    cells, weights = nearest_places(mesh, points.clip(low, high))
    corners = mesh.points[mesh.cells[cells]] - points[:, None]
    misses = np.abs(np.einsum("nv,nvd->nd", weights, corners))
    cells[(misses > SLACK * np.ptp(corners, axis=1)).any(axis=1)] = -1
    # The nearest centres need not include that of a large cell beside many small ones.
    for index in np.flatnonzero(near & (cells < 0)):
        cells[index] = next(iter(cells_round(mesh, points[index])[0]), -1)
    return cells

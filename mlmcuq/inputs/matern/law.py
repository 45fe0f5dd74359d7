"""The Matérn law that a config describes. Its variance and length may vary in space."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import Key
from mlmcuq.flow.data import cell_values, trial_points
from mlmcuq.flow.resolution import of_variance
from mlmcuq.inputs.frame import frame_of, principal_kappas
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.inputs.matern.section import MaternSampler
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.locate import nearest_places
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.resolution.verdict import Resolution


class Law:
    def __init__(self, section: MaternSampler, level: Level, key: Key) -> None:
        self._section, self._key = section, key
        dimension, variance, spread = level.shape.dimension, section.theta_variance, 1.0
        if not isinstance(variance, float):
            mesh = level.meshes.mesh(0)
            variance = float(self.variances(mesh, trial_points(mesh)).max()) or 1.0
        if isinstance(section.length, list):
            self.principal_kappas = principal_kappas(section, dimension, key)
        else:
            mesh = level.meshes.mesh(0)
            local = self.kappas(mesh, trial_points(mesh))
            self.principal_kappas, spread = np.full(dimension, local.min()), float(local.max() / local.min())
        frame, kappas = frame_of(section, self.principal_kappas, level.meshes, key)
        self.matern = Matern(section.nu, variance, section.mean, tuple(kappas.tolist()), spread, frame)

    def variances(self, mesh: Mesh, points: Floats) -> Floats:
        """At points (cells, points per cell, dimension)."""
        return cell_values(
            mesh, self._section.theta_variance, (*self._key, "variance"), points, "non-negative"
        )[..., 0]

    def resolution(self, levels: Sequence[Level]) -> Resolution:
        """Of any narrow features of its variance."""
        return of_variance(self._section.theta_variance, (*self._key, "variance"), levels)

    def kappas(self, mesh: Mesh, points: Floats) -> Floats:
        """The same, for a length that varies in space."""
        section = self._section
        assert not isinstance(section.length, list)
        return section.kappa_from(
            cell_values(mesh, section.length, (*self._key, section.length_key), points, "positive")[..., 0]
        )

    def kappa_ratios(self, embedding: Embedding, mesh: Mesh, centres: Sequence[Floats]) -> Floats:
        """κ(x) / κ on the grid of those scaled positions, in C order. Outside the mesh it is that near by.

        `mesh` is the unrefined one, which every rank has.
        """
        box = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, len(centres))
        if isinstance(self._section.length, list):
            return np.ones(len(box))
        cells, weights = nearest_places(
            mesh, np.clip(embedding.low + box / embedding.matern.kappas, *mesh.bounds)
        )
        weights += 1e-3 * (1 / weights.shape[1] - weights)  # off the boundary, like the trial points
        chosen = mesh.with_cells(cells)
        return (
            self.kappas(chosen, weights[:, None] @ mesh.points[chosen.cells])[:, 0]
            / embedding.matern.kappas[0]
        )

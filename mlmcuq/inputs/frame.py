"""Coordinates in which a turned field's ranges lie along the axes, so that a tensor grid can carry it.

A covariance depends on an offset h only through hᵀ M h, with M = R diag(κ²) Rᵀ. Any factor of M serves, and
M = Sᵀ diag(κ′²) S with a shear S does better than the rotation R: it keeps volumes, and a thin aquifer stays
thin, where R would make its bounding box many times as large.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, Key
from mlmcuq.flow.tensors import TURNS
from mlmcuq.inputs.variogram import VariogramSection
from mlmcuq.meshes.levels import Level, RefinedMeshes, typical_spacing
from mlmcuq.meshes.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Frame:
    shear: Floats | None = None
    """S, or None if the coordinates are the user's own."""
    _measures: dict[RefinedMeshes, tuple[tuple[Floats, Floats], Floats]] = field(default_factory=dict)

    def __call__(self, points: Floats) -> Floats:
        """From the user's points or offsets (..., dimension)."""
        return points if self.shear is None else points @ self.shear.T

    def undone(self, points: Floats) -> Floats:
        return points if self.shear is None else points @ np.linalg.inv(self.shear).T

    def mesh(self, mesh: Mesh) -> Mesh:
        if self.shear is None:
            return mesh
        return replace(mesh, points=self(mesh.points), whole=mesh.whole and self.mesh(mesh.whole))

    def bounds(self, meshes: RefinedMeshes) -> tuple[Floats, Floats]:
        return meshes.bounds if self.shear is None else self._measured(meshes)[0]

    def spacing(self, meshes: RefinedMeshes) -> Floats:
        return meshes.spacing if self.shear is None else self._measured(meshes)[1]

    def stretch(self, spacing: Floats) -> float:
        """How many times larger the bounding box of a cell with those sides becomes."""
        return 1.0 if self.shear is None else float(np.prod(np.abs(self.shear) @ spacing / spacing))

    def box(self, levels: Sequence[Level]) -> tuple[Floats, Floats]:
        """Round all their meshes."""
        lows, highs = zip(*(self.bounds(level.meshes) for level in levels), strict=True)
        return np.min(lows, axis=0), np.max(highs, axis=0)

    def _measured(self, meshes: RefinedMeshes) -> tuple[tuple[Floats, Floats], Floats]:
        if meshes not in self._measures:
            mesh = self.mesh(meshes.mesh(0))
            self._measures[meshes] = mesh.bounds, typical_spacing(mesh)
        return self._measures[meshes]


UNTURNED = Frame()


def principal_kappas(section: VariogramSection, dimension: int, key: Key) -> Floats:
    """κ along each of the field's own axes, for lengths that do not vary in space."""
    if (count := len(section.length)) not in (1, dimension):
        cause = f"has {count} lengths, but the mesh is {dimension}D: give one, or one for each axis"
        raise InputError(cause, (*key, section.length_key))
    return np.broadcast_to(section.kappa_from(np.array(section.length)), dimension)


def frame_of(
    section: VariogramSection, kappas: Floats, meshes: RefinedMeshes, key: Key
) -> tuple[Frame, Floats]:
    """That in which the mesh has the smallest bounding box, and κ′ along its axes."""
    factor = kappas[:, None] * field_axes(section, len(kappas), key).T
    if np.ptp(kappas) == 0 or not (section.angle or section.dip or section.roll):
        return UNTURNED, kappas
    found = []
    for order in map(list, itertools.permutations(range(len(kappas)))):
        triangle, back = np.linalg.qr(factor[:, order], mode="r"), np.argsort(order)
        shear = (triangle / np.diag(triangle)[:, None])[back][:, back]
        found.append((shear, np.abs(np.diag(triangle))[back]))
    volumes = np.array([np.ptp(meshes.mesh(0).points @ shear.T, axis=0).prod() for shear, _ in found])
    # Among equals, every machine has to choose the same.
    shear, along = found[np.argmax(volumes <= (1 + 1e-6) * volumes.min())]
    scaled = along[:, None] * (shear - np.eye(len(kappas))) / along
    return UNTURNED if np.abs(scaled).max() < 1e-9 else Frame(shear), along


def field_axes(section: VariogramSection, dimension: int, key: Key = ()) -> Floats:
    """R, whose columns are the field's axes. They turn as a full tensor's do."""
    axes = np.eye(dimension)
    for name, (first, second) in TURNS.items():
        if not (radians := np.radians(getattr(section, name))):
            continue
        if dimension == 2 and name != "angle":
            raise InputError("is for a 3D mesh. In 2D, angle alone turns the axes", (*key, name))
        cosine, sine = np.cos(radians), np.sin(radians)
        axes[:, [first, second]] = axes[:, [first, second]] @ [[cosine, -sine], [sine, cosine]]
    return axes

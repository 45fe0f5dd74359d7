"""Finding boundaries and regions by the names that a config uses."""

from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import exterior_facets

# Mesh generators write coordinates with as few as seven digits.
SIDE_TOLERANCE = 1e-6


def with_builtin_boundaries(mesh: Mesh) -> Mesh:
    """Adds `all`, and those of `xmin` … `zmax` that hold facets. The file's own names win."""
    exterior = exterior_facets(mesh)
    low, high = mesh.bounds
    builtin = {}
    for axis, letter in enumerate(mesh.axes):
        positions = mesh.points[exterior, axis]
        tolerance = max(mesh.tolerance, SIDE_TOLERANCE * (high[axis] - low[axis]))
        for end, bound in (("min", low), ("max", high)):
            on_side = (np.abs(positions - bound[axis]) <= tolerance).all(axis=1)
            if on_side.any():
                builtin[letter + end] = exterior[on_side]
    builtin["all"] = exterior
    return replace(mesh, boundaries=mesh.boundaries | builtin | mesh.boundaries)


def boundary(mesh: Mesh, name: str, key: Key) -> Ints:
    """The facets of a boundary. `key` is where the config names it."""
    name = _spelling(name, mesh.boundaries, mesh.boundary_numbers)
    if name in mesh.boundaries:
        return mesh.boundaries[name]
    cause = unknown("boundary", name, mesh.boundaries)
    if name in (letter + end for letter in mesh.axes for end in ("min", "max")):
        cause = f"no facet of the mesh lies flat on that side of its bounding box: {cause}"
    raise InputError(_what_else(mesh, name, mesh.regions, "a region") + cause, key)


def region(mesh: Mesh, name: str, key: Key) -> Ints:
    """The cells of a region."""
    name = _spelling(name, mesh.regions, mesh.region_numbers)
    if name in mesh.regions:
        return mesh.regions[name]
    cause = unknown("region", name, mesh.regions)
    raise InputError(_what_else(mesh, name, mesh.boundaries, "a boundary") + cause, key)


def _spelling(name: str, groups: dict[str, Ints], numbers: dict[str, str]) -> str:
    return name if name in groups else numbers.get(name, name)


def _what_else(mesh: Mesh, name: str, others: dict[str, Ints], kind: str) -> str:
    what = kind if name in others else mesh.unusable.get(name)
    return f"'{name}' is {what}: " if what else ""

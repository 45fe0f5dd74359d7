"""A coefficient's expression in the cells that one of its jumps cuts.

Values at points would move the jump to the nearest side of a cell. That side can be the same on several
levels, and then their corrections are zero though the error is not. So such cells are upscaled.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Principal, TensorByRegion
from mlmcuq.flow.data import Formula, expressions
from mlmcuq.flow.tensors import TURNS
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.resolution.jumps import box_means, jump_between, may_jump
from mlmcuq.resolution.parts import Parts, values_at
from mlmcuq.resolution.probes import Outline, probes
from mlmcuq.resolution.stakes import SMALL

CELLS_AT_ONCE, BOXES_AT_ONCE = 2**15, 2**10


def upscaled_at_jumps(mesh: Mesh, coefficient: Any, key: Key, values: Floats) -> Floats:
    """From its values (cells, points per cell, 1 or dimension). A cut cell has one for each axis."""
    for formula, cells in _near_jumps(mesh, coefficient, key):
        logarithm, hair = functools.partial(_logarithm, formula), mesh.tolerance / 100
        axes = [formula.key[-1]] if isinstance(formula.key[-1], int) else range(mesh.dimension)
        for first in range(0, len(cells), BOXES_AT_ONCE):
            some = cells[first : first + BOXES_AT_ONCE]
            if not len(cut := some[_parted(formula, some, mesh.points[mesh.cells[some]])]):
                continue
            if values.shape[-1] == 1:
                values = values.repeat(mesh.dimension, axis=-1)
            corners = mesh.points[mesh.cells[cut]]
            low, high = corners.min(axis=1) + hair, corners.max(axis=1) - hair
            means = box_means(logarithm, low, high, logarithm(corners.mean(axis=1)))
            for axis in axes:
                values[cut, :, axis] = means[:, [axis]]
    return values


def cutting(mesh: Mesh, coefficient: Any, key: Key) -> Iterator[Key]:
    """The keys of the expressions whose jumps cut cells of that mesh or of its refinements."""
    for formula, cells in _near_jumps(mesh, coefficient, key):
        corners = mesh.points[mesh.cells[cells]]
        if _parted(formula, cells, corners).any() or _holds_jump(formula, cells):
            yield formula.key


def _holds_jump(formula: Formula, cells: Ints) -> bool:
    """Whether one of those cells has one that need not reach a vertex, as a small lens has."""
    shape, members = formula.mesh.shape, formula.mesh.cells[cells]
    parts, outline = Parts.of(shape, formula.mesh.points[members]), Outline.of(shape, members)
    with np.errstate(all="ignore"):
        tried = probes(lambda *at: np.log(formula.datum(*at)), parts, outline, SMALL)
    return bool(_parted(formula, cells[tried.cells], tried.positions[:, None]).any())


def _near_jumps(mesh: Mesh, coefficient: Any, key: Key) -> Iterator[tuple[Formula, Ints]]:
    """Each expression along the mesh's axes that may jump, and the cells in whose boxes it may."""
    for formula, cells in expressions(mesh, coefficient, key):
        by_region = isinstance(coefficient, TensorByRegion)
        part = coefficient.regions[formula.key[len(key) + 1]] if by_region else coefficient
        turned = isinstance(part, Principal) and any(getattr(part, name) != 0 for name in TURNS)
        if turned or not may_jump(formula.datum, *np.array(mesh.bounds)[:, None])[0]:
            continue
        near = np.zeros(len(cells), dtype=bool)
        for first in range(0, len(cells), CELLS_AT_ONCE):
            corners = mesh.points[mesh.cells[cells[first : first + CELLS_AT_ONCE]].T]
            low, high = corners.min(axis=0) + mesh.tolerance, corners.max(axis=0) - mesh.tolerance
            near[first : first + CELLS_AT_ONCE] = may_jump(formula.datum, low, high)
        if near.any():
            yield formula, cells[near]


def _parted(formula: Formula, cells: Ints, points: Floats) -> Bools:
    """Whether a jump parts each cell's centre from one of its points. One along its side does not."""
    mesh = formula.mesh
    centres = np.broadcast_to(mesh.points[mesh.cells[cells]].mean(axis=1, keepdims=True), points.shape)
    lengths = np.linalg.norm(centres - points, axis=-1, keepdims=True)
    inside = points + (centres - points) * mesh.tolerance / np.maximum(lengths, mesh.tolerance)
    return np.any(jump_between(functools.partial(_logarithm, formula), centres, inside)[0], axis=1)


def _logarithm(formula: Formula, points: Floats) -> Floats:
    values = values_at(formula.datum, points, np.arange(len(points)))
    return np.log(np.where((values > 0) & (values < np.inf), values, np.nan))

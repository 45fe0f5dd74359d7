"""An expression in the cells that one of its jumps cuts.

Values at points would move the jump to the nearest side of a cell. That side can be the same on several
levels, and then their corrections are zero though the error is not. So such cells take means.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Principal, TensorByRegion
from mlmcuq.flow.data import Formula, Least, cell_values, expressions
from mlmcuq.flow.tensors import TURNS, rotations
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.resolution.jumps import Slices, jump_between, may_jump
from mlmcuq.resolution.parts import Parts, values_at
from mlmcuq.resolution.probes import Outline, probes
from mlmcuq.resolution.stakes import SMALL
from mlmcuq.spaces.tensors import as_matrices

CELLS_AT_ONCE, BOXES_AT_ONCE = 2**15, 2**10
TINY = 1e-30
"""A value that may be 0 or negative is judged by its logarithm from this size on."""
HEAD_DIGITS = 1e4
"""And that is magnified, since a jump in a head may be a small share of its elevation."""


def averaged(mesh: Mesh, value: Any, key: Key, points: Floats, least: Least = "finite") -> Floats:
    """At points (cells, points per cell, dimension), for what adds up by volume, as storage does."""
    values = cell_values(mesh, value, key, points, least)[..., 0].copy()
    for formula, cells in expressions(mesh, value, key, least):
        for cut in _in_turn(cut_by(formula, cells)):
            slices = slices_of([formula], cut)
            values[cut] = slices.means(formula(_defined([formula], cut, slices)))[:, None]
    return values


def upscale(mesh: Mesh, coefficient: Any, key: Key, values: Floats, rotation: Floats | None) -> Floats:
    """From its principal values (cells, points per cell, 1 or dimension). A cut cell has one for each axis.

    Where the axes are turned, it writes the cut cells' own into `rotation`.
    """
    for (part, place), found in _by_tensor(mesh, coefficient, key):
        turned = isinstance(part, Principal) and any(getattr(part, name) != 0 for name in TURNS)
        for formulas in [found] if turned else [[one] for one in found]:
            cells = functools.reduce(np.union1d, (cut_by(*one) for one in formulas))
            together = [formula for formula, _ in formulas]
            if len(cells) and values.shape[-1] == 1:
                values = values.repeat(mesh.dimension, axis=-1)
            for cut in _in_turn(cells):
                slices = slices_of(together, cut)
                points = _defined(together, cut, slices)
                if turned and rotation is not None:
                    principal, axes = np.linalg.eigh(slices.tensor_means(_tensors(mesh, part, place, points)))
                    ranks = values[cut, :1].argsort().argsort()  # so that the largest stays in its place
                    values[cut] = np.take_along_axis(principal[:, None], ranks, -1)
                    rotation[cut] = np.take_along_axis(axes, ranks, -1)[:, None]
                    continue
                means, last = slices.flow_means(together[0](points)), together[0].key[-1]
                for axis in [last] if isinstance(last, int) else range(mesh.dimension):
                    values[cut, :, axis] = means[:, [axis]]
    return values


def cutting(mesh: Mesh, value: Any, key: Key, least: Least = "positive") -> Iterator[Key]:
    """The keys of the expressions whose jumps cut cells of that mesh or of its refinements."""
    found = expressions(mesh, value, key, least)
    return (formula.key for formula, cells in found if ever_cuts(formula, cells))


def ever_cuts(formula: Formula, cells: Ints) -> bool:
    """Whether one of those cells holds a jump. That of a small lens need not reach a vertex."""
    if not len(cells := _near_jumps(formula, cells)):
        return False
    mesh, members = formula.mesh, formula.mesh.cells[cells]
    if _parted(formula, cells, mesh.points[members]).any():
        return True
    parts, outline = Parts.of(mesh.shape, mesh.points[members]), Outline.of(mesh.shape, members)
    with np.errstate(all="ignore"):
        logged = formula.least == "positive"
        datum = (lambda *at: np.log(formula.datum(*at))) if logged else formula.datum
        tried = probes(datum, parts, outline, SMALL if logged else SMALL / HEAD_DIGITS)
    return bool(_parted(formula, cells[tried.cells], tried.positions[:, None]).any())


def cut_by(formula: Formula, cells: Ints) -> Ints:
    """Those of the cells in which a jump parts the centre from a vertex."""
    mesh, near = formula.mesh, _near_jumps(formula, cells)
    parts = (some[_parted(formula, some, mesh.points[mesh.cells[some]])] for some in _in_turn(near))
    return np.concatenate([cells[:0], *parts])


def slices_of(formulas: Sequence[Formula], cells: Ints, count: int = 0) -> Slices:
    """Of the cells' boxes, cut where any of the formulas jumps."""
    mesh = formulas[0].mesh
    corners, hair = mesh.points[mesh.cells[cells]], mesh.tolerance / 100
    logarithm = functools.partial(_logarithm, formulas)
    return Slices.at_jumps(logarithm, corners.min(axis=1) + hair, corners.max(axis=1) - hair, count)


def _by_tensor(
    mesh: Mesh, coefficient: Any, key: Key
) -> Iterator[tuple[tuple[Any, Key], list[tuple[Formula, Ints]]]]:
    """Each region's coefficient and its key, or the only one, with its expressions if it has any."""
    by_region, found = isinstance(coefficient, TensorByRegion), dict[Key, list[tuple[Formula, Ints]]]()
    for formula, cells in expressions(mesh, coefficient, key, "positive"):
        found.setdefault(formula.key[: len(key) + 2 * by_region], []).append((formula, cells))
    for place, formulas in found.items():
        yield (coefficient.regions[place[-1]] if by_region else coefficient, place), formulas


def _tensors(mesh: Mesh, part: Principal, key: Key, points: Floats) -> Floats:
    rows = points.reshape(len(points), -1, mesh.dimension)
    found = as_matrices(cell_values(mesh, part, key, rows), rotations(mesh, part, key, rows), mesh.dimension)
    return found.reshape(*points.shape, mesh.dimension)


def _defined(formulas: Sequence[Formula], cells: Ints, slices: Slices) -> Floats:
    """The slices' points, but the cell's centre for any that has no value, as it may not outside the mesh."""
    mesh, points = formulas[0].mesh, slices.points
    centres = mesh.points[mesh.cells[cells]].mean(axis=1).reshape(len(cells), *[1] * mesh.dimension, -1)
    return np.where(np.isnan(_logarithm(formulas, points))[..., None], centres, points)


def _in_turn(cells: Ints) -> Iterator[Ints]:
    return (cells[first : first + BOXES_AT_ONCE] for first in range(0, len(cells), BOXES_AT_ONCE))


def _near_jumps(formula: Formula, cells: Ints) -> Ints:
    """Those of the cells in whose boxes it may jump."""
    mesh, near = formula.mesh, np.zeros(len(cells), dtype=bool)
    if may_jump(formula.datum, *np.array(mesh.bounds)[:, None])[0]:
        for first in range(0, len(cells), CELLS_AT_ONCE):
            corners = mesh.points[mesh.cells[cells[first : first + CELLS_AT_ONCE]].T]
            low, high = corners.min(axis=0) + mesh.tolerance, corners.max(axis=0) - mesh.tolerance
            near[first : first + CELLS_AT_ONCE] = may_jump(formula.datum, low, high)
    return cells[near]


def _parted(formula: Formula, cells: Ints, points: Floats) -> Bools:
    """Whether a jump parts each cell's centre from one of its points. One along its side does not."""
    mesh = formula.mesh
    centres = np.broadcast_to(mesh.points[mesh.cells[cells]].mean(axis=1, keepdims=True), points.shape)
    lengths = np.linalg.norm(centres - points, axis=-1, keepdims=True)
    inside = points + (centres - points) * mesh.tolerance / np.maximum(lengths, mesh.tolerance)
    return np.any(jump_between(functools.partial(_logarithm, [formula]), centres, inside)[0], axis=1)


def _logarithm(formulas: Sequence[Formula], points: Floats) -> Floats:
    """A sum that jumps wherever one of them does, with weights that keep their jumps from cancelling."""
    rows = points.reshape(len(points), math.prod(points.shape[1:-1]), points.shape[-1])
    total = np.zeros(rows.shape[:-1])
    for index, formula in enumerate(formulas):
        values = values_at(formula.datum, rows, np.arange(len(points)))
        valid = np.isfinite(values) & ((values > 0) | (formula.least != "positive"))
        values = np.where(valid, values, np.nan)
        logs = np.log(values) if formula.least == "positive" else HEAD_DIGITS * np.arcsinh(values / TINY)
        total += logs * (1 + index) ** 0.37
    return total.reshape(points.shape[:-1])

"""Which levels resolve a permeability grid.

A wall or a channel that is thinner than the cells may be missed by level after level, and then the
corrections are small though the answer is wrong. One that holds whole cells acts on the flow, and its
edges err by no more than the corrections show. So a cell hides something if it may conduct more, or
less, than it or any neighbour is sure to.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.schema import Config
from mlmcuq.flow.upscaling.boxes import Boxes, flow_bounds
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level, RefinedMeshes

NEGLIGIBLE, MOST_NEGLIGIBLE = 0.01, 0.05
"""The mean share of the permeability that cells may hide: if no relative tolerance is known, and at most."""
BOXES_AT_ONCE = 2**18


def first_resolving(
    grid: PlacedGrid, levels: Sequence[Level], tolerance: float | None = None, adaptive: bool = False
) -> tuple[int, str]:
    """The level from which all resolve the grid, or their number if none does; and what the others lack.

    `tolerance` is the relative error that is asked for, if it is known. An `adaptive` run ends at least one
    level further, where cells that were as wide as the grid's fit inside them, so that width will do.
    """
    grid, allowed = _merged(grid), min(tolerance or NEGLIGIBLE, MOST_NEGLIGIBLE)
    detail = np.array([np.diff(ends).min() for ends in grid.ticks])
    round_cells = functools.cache(lambda meshes: Boxes.round_cells(meshes.mesh(0)))

    @functools.cache
    def hides(meshes: RefinedMeshes, refinements: int) -> bool:
        boxes = round_cells(meshes)
        ticks = [_cell_ends(boxes, axis, refinements, ends) for axis, ends in enumerate(grid.ticks)]
        widest = (boxes.high - boxes.low).max(axis=0) / 2**refinements
        if adaptive and (widest <= detail + boxes.tolerance).all():
            return False
        return _hides(grid, ticks, boxes.tolerance, allowed)

    first = len(levels)
    while first and not hides(levels[first - 1].meshes, levels[first - 1].refinements):
        first -= 1
    widths = " × ".join(f"{width:.3g}" for width in detail)
    return first, f"The finest mesh is too coarse for the coefficient's grid, which has detail of {widths}"


def relative_tolerance(config: Config) -> float | None:
    """The tightest that is known beforehand. The error of a logarithm is a relative one."""
    given, found = config.estimator.rmse or config.estimator.relative_rmse, []
    for name, quantity in config.quantities.items():
        if value := given.get(name) if isinstance(given, dict) else given:
            found.append(
                value if config.estimator.rmse is None or quantity.transform == "log" else NEGLIGIBLE
            )
    return min(found, default=None)


def grid_identity(config: Config, grid: PlacedGrid | None, levels: Sequence[Level]) -> dict[str, str]:
    """The rules that decide what levels make of the grid, where they apply. A resumed run must share them."""
    if grid is None:
        return {}
    rules = {"upscaling": "by bounds on the flow"} if _is_upscaled(grid, levels) else {}
    model: Any = config.model
    fluxes = [getattr(quantity, "boundary", None) for quantity in config.quantities.values()]
    if "all" in [*model.dirichlet, *model.neumann, *fluxes] and not grid.values.any(axis=0).all():
        rules["all"] = "the outline of the active cells"
    return rules


def _is_upscaled(grid: PlacedGrid, levels: Sequence[Level]) -> bool:
    """Whether a cell of some level reaches across a plane at which the values change."""
    changes = _merged(grid).ticks
    for level in {level.meshes: level for level in reversed(levels)}.values():
        low, high, tolerance = boxes = Boxes.round_cells(level.meshes.mesh(0))
        for axis, ends in enumerate(changes):
            planes = _planes(boxes, axis, level.refinements)
            sides = (low[:, axis], high[:, axis]) if planes is None else (planes[:-1], planes[1:])
            if _crossed(*sides, ends, tolerance).any():
                return True
    return False


def _merged(grid: PlacedGrid) -> PlacedGrid:
    """The same, without the planes at which no value changes."""
    values, ticks = grid.values, []
    for axis, ends in enumerate(grid.ticks, start=1):
        others = tuple(other for other in range(values.ndim) if other != axis)
        starts = np.append(True, np.diff(values, axis=axis).any(axis=others))
        values = values if starts.all() else values.compress(starts, axis=axis)
        ticks.append(ends[np.append(starts, True)])
    return PlacedGrid(values, ticks)


def _crossed(low: Floats, high: Floats, ends: Floats, tolerance: float) -> Ints:
    """How many of the inner `ends` lie inside each interval."""
    return np.searchsorted(ends[1:-1], high - tolerance) - np.searchsorted(ends[1:-1], low + tolerance)


def _planes(boxes: Boxes, axis: int, refinements: int) -> Floats | None:
    """The planes between the refined cells, if they lie in layers across that axis as those of a box do."""
    low, high = boxes.low[:, axis], boxes.high[:, axis]
    planes = np.union1d(low, high)
    planes = planes[np.append(True, np.diff(planes) > boxes.tolerance)]
    if _crossed(low, high, planes, 2 * boxes.tolerance).any():
        return None
    steps = np.linspace(0, len(planes) - 1, ((len(planes) - 1) << refinements) + 1)
    return np.interp(steps, np.arange(len(planes)), planes)


def _cell_ends(boxes: Boxes, axis: int, refinements: int, ends: Floats) -> Floats:
    """One axis's ticks of boxes that stand for a level's cells. Those in one grid cell are joined."""
    low, high, tolerance = boxes.low[:, axis], boxes.high[:, axis], boxes.tolerance
    start, stop = low.min(), high.max()
    if not _crossed(low, high, ends, tolerance).any():
        return np.concatenate([[start], ends[(start + tolerance < ends) & (ends < stop - tolerance)], [stop]])
    if (planes := _planes(boxes, axis, refinements)) is None:
        # Half a step off, since these cells do not line up with the grid even if they are as wide.
        width = (high - low).max() / 2**refinements
        planes = np.concatenate([[start], np.arange(start + 0.51 * width, stop - width / 2, width), [stop]])
    return planes[np.concatenate([[True], _crossed(planes[:-2], planes[2:], ends, tolerance) > 0, [True]])]


def _hides(grid: PlacedGrid, ticks: list[Floats], tolerance: float, allowed: float) -> bool:
    """Whether the boxes between the ticks hide more than that share of the permeability, in the mean."""
    if all(_each_holds_one(*pair, tolerance) for pair in zip(grid.ticks, ticks, strict=True)):
        return False
    rows, counts = len(ticks[0]) - 1, [len(axis) - 1 for axis in ticks[1:]]
    step, shares = (
        max(BOXES_AT_ONCE // math.prod(counts), 8),
        [np.diff(axis) / np.ptp(axis) for axis in ticks],
    )
    for block in grid.values:
        values, hidden = np.maximum(block, 1e-30 * grid.values.max() or 1)[None], 0.0
        for first in range(0, rows, step):
            before = min(first, 1)
            boxes = Boxes.between([ticks[0][first - before : first + step + 2], *ticks[1:]], tolerance)
            lower, upper, _ = flow_bounds(values, grid.ticks, boxes)
            least, most = lower.min(axis=1).reshape(-1, *counts), upper.max(axis=1).reshape(-1, *counts)
            ratios = np.maximum(most / _largest_near(least), 1 / _largest_near(1 / most) / least)
            excess = np.maximum(ratios - 1, 0)[before : before + step]
            hidden += shares[0][first : first + step] @ functools.reduce(np.matmul, shares[:0:-1], excess)
            if hidden > allowed:
                return True
    return False


def _each_holds_one(ends: Floats, ticks: Floats, tolerance: float) -> bool:
    """Whether each interval between `ends` holds one between `ticks` whole, as far as those reach."""
    held = np.count_nonzero(_crossed(ticks[:-1], ticks[1:], ends, tolerance) == 0)
    return bool(held > _crossed(ticks[:1], ticks[-1:], ends, tolerance)[0])


def _largest_near(values: Floats) -> Floats:
    """Of each entry and all that touch it."""
    values = values.copy()
    for axis in range(values.ndim):
        along = values.swapaxes(0, axis)
        pairs = np.maximum(along[:-1], along[1:])
        along[:-1] = pairs
        np.maximum(along[1:], pairs, out=along[1:])
    return values

"""The coefficient in a cut domain's cells, and whether its contrast costs too many digits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats, Ints
from mlmcuq.config.errors import Key
from mlmcuq.flow.data import Formula
from mlmcuq.flow.solving.round_off import EPSILON
from mlmcuq.flow.solving.steady import LOST
from mlmcuq.flow.upscaling import jumps
from mlmcuq.flow.upscaling.boxes import Boxes, upscaled
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.mesh import tolerance_within
from mlmcuq.methods.cut_cells import data
from mlmcuq.methods.cut_cells.background import Background, Slab
from mlmcuq.methods.cut_cells.cutting import Cut
from mlmcuq.methods.cut_cells.problem import Problem
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.resolution.jumps import may_jump

SLICES = 2
"""Of a cell that a jump cuts, along each axis. They are few, since each sample takes their values anew."""


class Coefficient:
    """On one rank's slab. Whole cells are upscaled where it jumps with the parameters at their medians."""

    def __init__(self, slab: Slab, problem: Problem, geometry: Geometry, grid: PlacedGrid | None) -> None:
        self._slab, self._formulas, self._geometry = slab, problem.coefficient, geometry
        self._grid = None if grid is None else _cell_means(slab, grid)
        self._jumps = []
        texts = {formula.key: formula.value for formula in problem.coefficient}
        for formula in _jumping(texts, geometry, slab.background, slab.owned_ticks):
            slots = np.full(len(formula.mesh.cells), -1)
            if len(cells := jumps.cut_by(formula, np.arange(len(slots)))):
                slots[cells] = np.arange(len(cells))
                self._jumps.append((formula, slots, jumps.slices_of([formula], cells, SLICES)))

    def __call__(self, cut: Cut, samples: Shapes, factor: Floats | None) -> Floats:
        """(active cells, 1 or dimension), with exp(θ) as `factor` (samples, the slab's cells)."""
        slab = self._slab
        if self._grid is not None or factor is not None or self._jumps:
            numbers = cut.indices[0] - slab.owned_layers.start
            for count, index in zip(slab.owned_counts[1:], cut.indices[1:], strict=True):
                numbers = numbers * count + index
        if self._grid is None:
            values = np.column_stack([data.on_cells(cut, formula, samples) for formula in self._formulas])
        else:
            values = self._grid[numbers]
        for formula, slots, slices in self._jumps:
            if not len(cells := np.flatnonzero((slots[numbers] >= 0) & cut.is_whole[cut.cells])):
                continue
            values = values.repeat(slab.dimension // values.shape[1], axis=1)
            axes = [int(formula.key[2])] if formula.key[2:] else list(range(slab.dimension))
            some, spread = slices[slots[numbers[cells]]], (-1, *[1] * slab.dimension)
            at, rows = list(np.moveaxis(some.points, -1, 0)), cut.samples[cells].reshape(spread)
            inner = samples.evaluate(formula.value, at, rows)
            inner = np.where((inner > 0) & (inner < np.inf), inner, values[cells, axes[0]].reshape(spread))
            values[np.ix_(cells, axes)] = some.flow_means(inner)[:, axes]
        return values if factor is None else values * factor[cut.samples, numbers, None]

    def loses_precision(self) -> bool:
        """Whether, in any of eight shapes, the equations' rounding may rival the flow through the tight rock.

        On a group this is collective.
        """
        slab = self._slab
        if self._grid is None and not any(isinstance(formula.value, str) for formula in self._formulas):
            return False
        shapes, at = Shapes.trial(self._geometry, slab.dimension), list(slab.owned_centres.T)
        sums = np.zeros((3, LANES))
        for row in np.arange(LANES)[:, None]:
            parts = [shapes.evaluate(formula.value, at, row) for formula in self._formulas]
            values = np.column_stack(parts) if self._grid is None else self._grid
            values = values[(shapes.evaluate(shapes.level_set, at, row) < 0) & (values > 0).all(axis=1)]
            conductances = values * (slab.cell_volume / slab.spacing**2)
            sums[:, row[0]] = conductances.sum(), (1 / values.min(axis=1)).sum(), len(values)
        total, resistances, count = slab.group.sum(sums)
        extent = slab.background.high - slab.background.low
        return bool((EPSILON * total * resistances > LOST * count * extent.prod() / extent.max() ** 2).any())


def upscaled_keys(model: Embedded, geometry: Geometry, background: Background) -> Iterator[Key]:
    """Of the expressions whose jumps cut cells of that grid or of its refinements."""
    texts = {key: text for key, text in model.formulas.items() if key[1] == "coefficient"}
    for formula in _jumping(texts, geometry, background, background.ticks):
        if jumps.ever_cuts(formula, np.arange(background.cells)):
            yield formula.key


@dataclass(frozen=True, eq=False, kw_only=True)
class _OfShape(Formula):
    shape: Shapes

    def datum(self, position: Sequence[Any], cells: Ints) -> Any:
        return self.shape.unchecked(str(self.value), position, np.zeros_like(cells))


def _jumping(
    texts: dict[Key, float | str], geometry: Geometry, background: Background, ticks: list[Floats]
) -> Iterator[Formula]:
    """Those that may jump, for the median shape on the cells between those ticks."""
    shape = Shapes.median(geometry, background.dimension)
    box = grid_mesh(background.cube, [along[[0, -1]] for along in background.ticks])
    for key, text in texts.items():
        formula = _OfShape(box, text, key, "positive", shape=shape)
        jumping = isinstance(text, str) and may_jump(formula.datum, *np.array(box.bounds)[:, None])[0]
        if jumping and len(ticks[0]) > 1:
            yield replace(formula, mesh=replace(grid_mesh(background.cube, ticks), whole=box))


def _cell_means(slab: Slab, grid: PlacedGrid) -> Floats:
    """(this rank's cells, 1 or dimension)."""
    tolerance = tolerance_within(slab.background.low, slab.background.high)
    return upscaled(grid, Boxes.between(slab.owned_ticks, tolerance), mixed=False)

"""The model's data on a cut domain."""

import math

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.methods.cut_cells.cutting import NEAR, Cut, Surface
from mlmcuq.methods.cut_cells.problem import Condition, Formula, Place, Problem
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.methods.cut_cells.simplices import dot


def on_cells(cut: Cut, formula: Formula, samples: Shapes) -> Floats:
    if not isinstance(formula.value, str):
        return np.full(len(cut.cells), formula.value)
    return formula(samples, cut.centroids, cut.samples)


def on_facets(cut: Cut, surface: Surface, formula: Formula, samples: Shapes) -> Floats:
    """At the vertices (facets, vertices): the linear function through the data at Gauss's points.

    So data that jump at a node are taken on the right side of the jump.
    """
    vertices, dimension = surface.facets.vertices, cut.slab.dimension
    if not isinstance(formula.value, str):
        return np.full(vertices.shape[:2], formula.value)
    cells, pull = surface.cells[surface.facets.owners, None], 1 / math.sqrt(dimension + 1)

    def pulled(values: Floats, factor: float) -> Floats:
        centre = dot(values, np.full(dimension, 1 / dimension))[:, None]
        return centre + factor * (values - centre)

    sides = enumerate(zip(cut.origins, cut.slab.spacing, strict=True))
    points = [origin[cells] + width * pulled(vertices[..., axis], pull) for axis, (origin, width) in sides]
    return pulled(formula(samples, points, cut.samples[cells]), 1 / pull)


def covers(cut: Cut, samples: Shapes, point: Floats) -> Bools:
    """The level set itself says whether each domain holds the point, so that all levels agree on it."""
    around = point + NEAR * cut.slab.spacing * np.vstack([0 * point, 2 * cut.slab.corners - 1])
    values = samples.evaluate(samples.level_set, list(around.T), np.arange(cut.count)[:, None])
    return np.broadcast_to((values <= 0).any(axis=1), cut.count)


def supplies(cut: Cut, problem: Problem, samples: Shapes) -> dict[Place, tuple[Ints | slice, Floats]]:
    """The cells and their loads (cells, corners), for each place that has a given inflow."""
    found: dict[Place, tuple[Ints | slice, Floats]] = {}
    for well, (at, rate) in problem.wells.items():
        cells, weights, counts = cut.holding(at)
        rows = cut.samples[cells]
        rates = rate(samples, [np.full(len(cells), along) for along in at], rows)
        found["wells", well] = cells, weights * (rates / counts[rows])[:, None]
    if problem.source.value != 0:
        corners, source = len(cut.slab.corners), on_cells(cut, problem.source, samples) * cut.slab.cell_volume
        loads = np.repeat(source / corners, corners).reshape(-1, corners)
        loads[cut.cut] = source[cut.cut, None] * cut.integrals
        if problem.amend_source:
            problem.amend_source(loads, cut, samples)
        found["source"] = slice(None), loads
    conditions: list[tuple[str | int, Condition | None]] = [
        ("embedded", problem.embedded),
        *problem.sides.items(),
    ]
    for name, condition in conditions:
        if condition and not condition.dirichlet and condition.formula.value != 0:
            surface = cut.side(name) if isinstance(name, int) else cut.embedded
            found[name] = (
                surface.cells,
                surface.integrals(on_facets(cut, surface, condition.formula, samples)),
            )
    return found

"""Embedded models, built from plain sections."""

import numpy as np

from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.methods.cut_cells.model import EmbeddedModel
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.quantities.field import FieldMap
from mlmcuq.quantities.flux import Flux
from mlmcuq.quantities.l2_squared import L2Squared
from mlmcuq.quantities.mean import Mean
from mlmcuq.quantities.point import Point
from mlmcuq.rank_group import SERIAL

UNIT = {"distribution": "uniform", "min": 0, "max": 1}
CIRCLE = "circle(0.5, 0.5, a)"
SPHERE = "sphere(0.5, 0.5, 0.5, a)"
MEAN, SQUARE, FIELD = Mean(), L2Squared(), FieldMap()


def flux(boundary, per_area=False):
    return Flux(boundary=boundary, per_area=per_area)


def point(*at):
    return Point(at=list(at))


def mean_over(origin, size):
    return Mean(box={"origin": origin, "size": size})


def mean_on(boundary):
    return Mean(boundary=boundary)


def level(cells, size=None, origin=None, shape=None):
    dimension = len(cells)
    shape = SHAPES[shape or ("quadrilateral" if dimension == 2 else "hexahedron")]
    refined = RefinedMeshes.of_box(shape, size or [1.0] * dimension, list(cells), origin or [0.0] * dimension)
    return Level(refined, 0, 1)


def half(level_set, cells, quantities=(MEAN,), names="a", group=SERIAL, box=None, grid=None, **model):
    geometry = Geometry(parameters=dict.fromkeys(names, UNIT), level_set=level_set)
    named = {f"q{i}": quantity for i, quantity in enumerate(quantities)}
    return EmbeddedModel(Embedded(**model), geometry, named, level(cells, **box or {}), group, grid)


def solve(level_set, cells, quantities=(MEAN,), a=0.0, **model):
    """The quantities for each value of the parameter a, or for the one."""
    values = half(level_set, cells, quantities, **model).sample(np.reshape(a, (-1, 1)).astype(float)).values
    return values if np.ndim(a) else values[0]

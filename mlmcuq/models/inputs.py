"""A model's data on one mesh: names become facets and cells, and expressions become numbers."""

import itertools
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.expressions import evaluate
from mlmcuq.config.schema import ByRegion, Diffusion
from mlmcuq.meshes import names
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import components, find


@dataclass(frozen=True, eq=False)
class Formula:
    mesh: Mesh
    value: float | str
    key: Key
    positive: bool = False

    def __call__(self, points: Floats) -> Floats:
        """The values at points (..., dimension)."""
        values = evaluate(self.value, self.mesh.in_space(points))
        bad = ~np.isfinite(values) | (self.positive & (values <= 0))
        if bad.any():
            where = f" at {position(points[bad][0])}" if isinstance(self.value, str) else ""
            needed = "positive" if self.positive else "finite"
            raise InputError(f"must be {needed}, but is {values[bad][0]:g}{where}", self.key)
        return values


@dataclass(frozen=True, eq=False)
class Condition:
    kind: str
    """dirichlet or neumann."""
    name: str
    facets: Ints
    formula: Formula


def position(point: Floats) -> str:
    return f"({', '.join(f'{coordinate:.9g}' for coordinate in point)})"


def conditions(mesh: Mesh, model: Diffusion) -> list[Condition]:
    """The boundary conditions, on facets that do not overlap: `all` yields to every other name."""
    given = [
        (kind, name, names.boundary(mesh, name, ("model", kind, name)), value)
        for kind in ("dirichlet", "neumann")
        for name, value in getattr(model, kind).items()
    ]
    for (kind, name, facets, value), (kind_2, name_2, facets_2, value_2) in itertools.combinations(given, 2):
        rivals = (name == "all") == (name_2 == "all") and (kind, value) != (kind_2, value_2)
        if rivals and (find(facets, facets_2) >= 0).any():
            cause = f"shares facets with model.{kind}.{name}, and a facet takes one condition"
            raise InputError(cause, ("model", kind_2, name_2))

    found: list[Condition] = []
    for kind, name, facets, value in sorted(given, key=lambda condition: condition[1] == "all"):
        for earlier in found:
            facets = facets[find(facets, earlier.facets) < 0]
        if len(facets):
            found.append(Condition(kind, name, facets, Formula(mesh, value, ("model", kind, name))))
    return found


def check_pressure_is_fixed(mesh: Mesh, given: list[Condition]) -> None:
    pieces = components(mesh)
    fixed = [pieces[condition.facets].ravel() for condition in given if condition.kind == "dirichlet"]
    loose = ~np.isin(pieces, np.concatenate([[], *fixed]))
    if loose.any():
        cause = f"no pressure is given on the piece of the mesh that holds {position(mesh.points[loose][0])}"
        raise InputError(f"{cause}, so it has no unique solution", ("model", "dirichlet"))


def cell_values(mesh: Mesh, model: Diffusion, name: str, points: Floats) -> Floats:
    """The coefficient or the source at points (cells, points per cell, dimension).

    By region, one that lies inside another wins. The source is 0 outside the regions given.
    """
    value, positive, key = getattr(model, name), name == "coefficient", ("model", name)
    if not isinstance(value, ByRegion):
        return Formula(mesh, value, key, positive)(points)
    cells = {region: names.region(mesh, region, (*key, "regions", region)) for region in value.regions}
    order = sorted(cells, key=lambda region: -len(cells[region]))
    values, owner = np.zeros(points.shape[:-1]), np.full(len(points), -1)
    for index, region in enumerate(order):
        own, place = cells[region], (*key, "regions", region)
        under = np.unique(owner[own])
        if under[-1] >= 0 and (len(under) > 1 or len(cells[order[under[0]]]) == len(own)):
            cause = f"overlaps region '{order[under[-1]]}', and neither lies strictly inside the other"
            raise InputError(cause, place)
        owner[own] = index
        values[own] = Formula(mesh, value.regions[region], place, positive)(points[own])
    if positive and (owner < 0).any():
        missing = [region for region, own in mesh.regions.items() if (owner[own] < 0).any()]
        where = f"those of: {', '.join(missing)}" if missing else "they are in no region"
        raise InputError(f"leaves {(owner < 0).sum()} cells without a value ({where})", (*key, "regions"))
    return values

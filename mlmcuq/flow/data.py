"""A model's data on one mesh: names become facets and cells, and expressions become numbers."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.expressions import evaluate, evaluate_with
from mlmcuq.config.values import ByRegion, Principal, Tensor, TensorByRegion
from mlmcuq.flow.section import FlowSection
from mlmcuq.meshes import names
from mlmcuq.meshes.mesh import Mesh, position
from mlmcuq.meshes.topology import find

Least = Literal["finite", "non-negative", "positive"]


@dataclass(frozen=True, eq=False)
class Formula:
    mesh: Mesh
    value: float | str
    key: Key
    least: Least = "finite"

    def __call__(self, points: Floats) -> Floats:
        """The values at points (..., dimension)."""
        values = evaluate(self.value, self.mesh.in_space(points))
        low = {"finite": False, "non-negative": values < 0, "positive": values <= 0}[self.least]
        bad = ~np.isfinite(values) | low
        if bad.any():
            where = f" at {position(points[bad][0])}" if isinstance(self.value, str) else ""
            cure = ". Drop its sign, or bound it with max(…, 0)" * (self.least == "non-negative")
            raise InputError(f"must be {self.least}, but is {values[bad][0]:g}{where}{cure}", self.key)
        return values

    def datum(self, position: Sequence[Any], cells: Ints) -> Any:
        """Unchecked, with an array or an interval for each of the mesh's axes."""
        names = dict.fromkeys("xyz", self.mesh.flat[1]) | dict(zip(self.mesh.axes, position, strict=True))
        return evaluate_with(str(self.value), names, {})


@dataclass(frozen=True, eq=False)
class Condition:
    kind: str
    """dirichlet or neumann."""
    name: str
    facets: Ints
    formula: Formula

    @classmethod
    def on(cls, mesh: Mesh, key: Key, value: float | str) -> "Condition":
        """That value on the boundary which ends a key such as model.neumann.NAME."""
        return cls(
            str(key[-2]), str(key[-1]), names.boundary(mesh, str(key[-1]), key), Formula(mesh, value, key)
        )

    def within(self, facets: Ints | None) -> "Condition":
        """On those of its facets alone, if any are given."""
        return self if facets is None else replace(self, facets=self.facets[find(self.facets, facets) >= 0])


def conditions(mesh: Mesh, model: FlowSection) -> list[Condition]:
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


def cell_values(
    mesh: Mesh,
    value: Tensor | Principal | ByRegion | TensorByRegion,
    key: Key,
    points: Floats,
    least: Least = "finite",
) -> Floats:
    """At points (cells, points per cell, dimension), with a last axis of 1 or one for each axis.

    By region, one that lies inside another wins. Only a value that may be anything finite, as a
    source may, is 0 outside the regions given; any other must cover the mesh.
    """
    if isinstance(value, Principal):
        value, key = value.principal, (*key, "principal")
    if isinstance(value, list):
        if len(value) != mesh.dimension:
            raise InputError(f"has {len(value)} values, but the mesh is {mesh.dimension}D", key)
        return np.stack(
            [Formula(mesh, part, (*key, i), least)(points) for i, part in enumerate(value)], axis=-1
        )
    if not isinstance(value, ByRegion | TensorByRegion):
        return Formula(mesh, value, key, least)(points)[..., None]

    axes = mesh.dimension if any(isinstance(part, list | Principal) for part in value.regions.values()) else 1
    values, given = np.zeros((*points.shape[:-1], axes)), np.zeros(len(points), dtype=bool)
    for region, cells in region_cells(mesh, value, key).items():
        place, given[cells] = (*key, "regions", region), True
        values[cells] = cell_values(mesh, value.regions[region], place, points[cells], least)
    if least != "finite" and not given.all():
        missing = [region for region, cells in mesh.regions.items() if not given[cells].all()]
        where = f"those of: {', '.join(missing)}" if missing else "they are in no region"
        raise InputError(f"leaves {(~given).sum()} cells without a value ({where})", (*key, "regions"))
    return values


def region_cells(mesh: Mesh, value: ByRegion | TensorByRegion, key: Key) -> dict[str, Ints]:
    """The cells that take each region's value, for the regions that have any."""
    cells = {region: names.region(mesh, region, (*key, "regions", region)) for region in value.regions}
    sizes = {region: len(names.region(mesh.whole or mesh, region, key)) for region in cells}
    order = sorted((region for region in cells if len(cells[region])), key=lambda region: -sizes[region])
    owner = np.full(len(mesh.cells), -1)
    for index, region in enumerate(order):
        under = np.unique(owner[cells[region]])
        if under[-1] >= 0 and (len(under) > 1 or sizes[order[under[0]]] == sizes[region]):
            cause = f"overlaps region '{order[under[-1]]}', and neither lies strictly inside the other"
            raise InputError(cause, (*key, "regions", region))
        owner[cells[region]] = index
    return {order[index]: np.flatnonzero(owner == index) for index in np.unique(owner[owner >= 0])}


def expressions(mesh: Mesh, value: Any, key: Key, least: Least = "finite") -> Iterator[tuple[Formula, Ints]]:
    """Those that a value of cells is made of, each with the cells on which it holds."""

    def within(value: Any, key: Key, cells: Ints) -> Iterator[tuple[Formula, Ints]]:
        if isinstance(value, str):
            yield Formula(mesh, value, key, least), cells
        elif isinstance(value, Principal):
            yield from within(value.principal, (*key, "principal"), cells)
            for name in ("angle", "dip", "roll"):
                if isinstance(angle := getattr(value, name), str):  # a turn by 30° counts as a factor e
                    yield Formula(mesh, f"exp(({angle}) / 30)", (*key, name), least), cells
        elif isinstance(value, list):
            for axis, part in enumerate(value):
                yield from within(part, (*key, axis), cells)

    if not isinstance(value, ByRegion | TensorByRegion):
        yield from within(value, key, np.arange(len(mesh.cells)))
    elif not all(isinstance(part, float) for part in value.regions.values()):
        for region, cells in region_cells(mesh, value, key).items():
            yield from within(value.regions[region], (*key, "regions", region), cells)


def trial_points(mesh: Mesh) -> Floats:
    """Each cell's centre and points near its vertices, where finer levels will take their data."""
    corners = mesh.points[mesh.cells]
    centres = corners.mean(axis=1, keepdims=True)
    return np.concatenate([centres, corners + 1e-3 * (centres - corners)], axis=1)

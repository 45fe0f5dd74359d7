"""The places that a config names, found on its mesh, for the report's maps."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.series_names import stem
from mlmcuq.core.inputs import Input
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import cell_entities, identify
from mlmcuq.store.landmarks import Landmark

CONDITIONS = {"rivers": "river", "drains": "drain", "dirichlet": "fixed head", "neumann": "fixed inflow"}
MOST_FACETS = 50_000
"""A boundary of more would swell every snapshot, and is not marked."""
InSpace = Callable[[Sequence[float]], Floats]


def on_mesh(mesh: Mesh, model: Any, quantities: Mapping[str, Any], inputs: Iterable[Input]) -> list[Landmark]:
    """`model` is its section, with any wells read from their file."""

    def in_space(point: Sequence[float]) -> Floats:
        return np.array(point, float) if len(point) == 3 else mesh.in_space(np.array(point, float))

    kinds = {
        name: kind for key, kind in reversed(CONDITIONS.items()) for name in getattr(model, key, None) or {}
    }
    named = (name for quantity in quantities.values() if (name := getattr(quantity, "boundary", None)))
    kinds = dict.fromkeys(named, "boundary") | kinds
    found = list(points(quantities, inputs, in_space))
    for name, well in (getattr(model, "wells", None) or {}).items():
        places = [well.at] if well.at else mesh.named_points.get(name)
        if places is None:
            kinds[name] = "pumping"
        else:
            screens = [_screen(mesh, place, getattr(well, "screen", None)) for place in places]
            found.append(Landmark("well", name, np.array([list(map(in_space, ends)) for ends in screens])))
    outlines = ((kind, name, _facets(mesh, name)) for name, kind in kinds.items())
    return found + [
        Landmark(kind, name, mesh.in_space(mesh.points[facets]))
        for kind, name, facets in outlines
        if 0 < len(facets) <= MOST_FACETS
    ]


def points(quantities: Mapping[str, Any], inputs: Iterable[Input], in_space: InSpace) -> Iterator[Landmark]:
    """The boreholes, and where quantities are taken."""
    for part in inputs:
        yield from (Landmark("borehole", name, in_space(at)[None, None]) for name, at in part.boreholes)
    for name, quantity in one_of_each_series(quantities).items():
        given = quantity.model_dump(by_alias=True)
        for key, kind in (("at", "point"), ("from", "start")):
            if given.get(key):
                yield Landmark(kind, name, in_space(given[key])[None, None])


def one_of_each_series(quantities: Mapping[str, Any]) -> dict[str, Any]:
    return {stem(name, one.time) or name: one for name, one in quantities.items()}


def _screen(mesh: Mesh, place: Any, screen: Sequence[float] | None) -> list[Any]:
    """A well's point, or in 3D its bottom and its top."""
    if mesh.dimension == 2 or (len(place) == 3 and not screen):
        return [place]
    low, high = (bound[2] for bound in mesh.bounds)
    return [[*place[:2], z] for z in np.clip(sorted(screen or (low, high)), low, high)]


def _facets(mesh: Mesh, name: str) -> Ints:
    """Of a boundary, or round a region."""
    if (
        facets := mesh.boundaries.get(name, mesh.boundaries.get(mesh.boundary_numbers.get(name, "")))
    ) is not None:
        return facets
    if (cells := mesh.regions.get(name, mesh.regions.get(mesh.region_numbers.get(name, "")))) is None:
        return mesh.no_facets
    facets = cell_entities(mesh.shape, mesh.cells[cells], mesh.dimension - 1)
    numbers = identify(facets)
    return facets[np.bincount(numbers)[numbers] == 1]

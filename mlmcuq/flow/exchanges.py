"""Where on a mesh the names of rivers, drains and wells lie."""

import itertools
from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.flow.data import Condition, conditions
from mlmcuq.flow.section import FlowSection
from mlmcuq.meshes import names
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import find


def all_conditions(mesh: Mesh, model: FlowSection) -> list[Condition]:
    """With one of kind exchange for each river, drain or well on facets. `all` yields to those too."""
    given, beds = conditions(mesh, model), _exchanges(mesh, model)
    if not beds:
        return given
    named = np.vstack([mesh.no_facets, *(part.facets for part in (*given, *beds) if part.name != "all")])
    found = [
        replace(part, facets=part.facets[find(part.facets, named) < 0]) if part.name == "all" else part
        for part in (*given, *beds)
    ]
    for held, bed in itertools.combinations(found, 2):
        if (held.kind, bed.kind) == ("dirichlet", "exchange") and (find(bed.facets, held.facets) >= 0).any():
            cause = f"shares facets with model.dirichlet.{held.name}, whose head overrides it. Keep one"
            raise InputError(cause, bed.formula.key)
    return [part for part in found if len(part.facets) or part.kind == "exchange"]


def _exchanges(mesh: Mesh, model: FlowSection) -> list[Condition]:
    """They may share facets with each other and with a given inflow, as drains on a recharged top do."""
    keys = [("model", kind, name) for kind in ("rivers", "drains") for name in getattr(model, kind)]
    wells = model.wells.items() if isinstance(model.wells, dict) else ()
    keys += [
        ("model", "wells", name) for name, well in wells if not well.at and name not in mesh.named_points
    ]
    return [
        replace(Condition.on(mesh, key, 0.0), kind="exchange")
        for key in keys
        if is_boundary(mesh, key[2], key)
    ]


def is_boundary(mesh: Mesh, name: str, key: Key) -> bool:
    """Of a name that may be a boundary's or a region's."""
    for boundaries, regions in (
        (mesh.boundaries, mesh.regions),
        (mesh.boundary_numbers, mesh.region_numbers),
    ):
        if name in boundaries and name in regions:
            raise InputError(
                "is both a boundary and a region of the mesh. Give one of them another name", key
            )
        if name in boundaries or name in regions:
            return name in boundaries
    return False


def named_cells(mesh: Mesh, key: Key) -> Ints:
    """Of the region that ends a key such as model.rivers.NAME. `everywhere` is the whole mesh."""
    name, of_well = str(key[-1]), key[1] == "wells"
    if name in mesh.regions or name in mesh.region_numbers:
        return names.region(mesh, name, key)
    if name == "everywhere":
        return np.arange(len(mesh.cells))
    if name in mesh.unusable:
        cure = "Give the well `at`, and in 3D a `screen`" if of_well else "Name cells, or sides of cells"
        raise InputError(f"'{name}' is {mesh.unusable[name]}, which cannot be used. {cure}", key)
    places = [*(mesh.named_points if of_well else ()), *mesh.boundaries, *mesh.regions, "everywhere"]
    cure = "Or give the well's position as `at`." if of_well else "Its course must be named in the mesh."
    raise InputError(f"{unknown('place', name, places)} {cure}", key)

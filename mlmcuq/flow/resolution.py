"""What a flow model's expressions ask of the levels, and what `mlmc check` says of them."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import Key, dotted
from mlmcuq.config.grids import GridFile
from mlmcuq.config.parts import QuantitySection
from mlmcuq.flow import sources
from mlmcuq.flow.data import Formula, conditions, expressions
from mlmcuq.flow.exchanges import all_conditions, is_boundary, named_cells
from mlmcuq.flow.section import FlowSection
from mlmcuq.flow.upscaling import jumps
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import Shape
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.resolution import stakes
from mlmcuq.resolution.features import features
from mlmcuq.resolution.parts import Parts
from mlmcuq.resolution.verdict import Resolution, by_mesh, halvings, rounded, unsummed

Given = tuple[Formula, Shape, Ints]
"""An expression, and the cells or facets on which it holds, as rows of vertices."""
PROPERTIES = ("coefficient", "storage", "porosity", "thickness")


def resolution(
    model: FlowSection, levels: Sequence[Level], quantities: Iterable[QuantitySection] = ()
) -> Resolution:
    """Of its expressions."""
    return by_mesh(levels, functools.partial(_resolutions, model, list(quantities)))


def of_variance(variance: Any, key: Key, levels: Sequence[Level]) -> Resolution:
    """Of a field's, which counts as the factor that one standard deviation makes in the coefficient."""

    def judge(alike: Sequence[Level]) -> Iterator[Resolution]:
        mesh = alike[0].meshes.mesh(0)
        for formula, cells in expressions(mesh, variance, key):
            factor = replace(formula, value=f"exp(sqrt(max({formula.value}, 0)))")
            yield _judged(alike, factor, mesh.shape, mesh.cells[cells], stakes.COEFFICIENT)

    return by_mesh(levels, judge)


def identity(model: FlowSection, levels: Sequence[Level], upscales_jumps: bool) -> dict[str, Any]:
    """Empty if the elements' own rules give every total exactly, and no cell is upscaled at a jump."""
    divided: set[Key] = set()
    cutting: set[Key] = set()
    for level in {level.meshes: level for level in reversed(levels)}.values():
        mesh = level.meshes.mesh(0)
        supplies = (formula for formula, _, _ in _supplies(model, mesh))
        divided |= {formula.key for formula in supplies if not sources.is_polynomial(formula, level.degree)}
        cutting.update(key for key in _cutting(model, mesh) if upscales_jumps or key[1] != "coefficient")
    rules = {"integrated_exactly": divided, "upscaled_at_jumps": cutting}
    return {rule: ", ".join(sorted(map(dotted, keys))) for rule, keys in rules.items() if keys}


def lines(model: FlowSection, levels: Sequence[Level]) -> list[str]:
    if model.source == 0:
        return []
    mesh = levels[-1].meshes.mesh(0)
    totals = sources.cell_totals(mesh, cell_volumes(mesh), model.source)
    whole = ", any inactive cells included" * isinstance(model.coefficient, GridFile)
    return [f"The total source is {rounded(totals)}{whole}."]


def _supplies(model: FlowSection, mesh: Mesh) -> Iterator[Given]:
    for formula, cells in expressions(mesh, model.source, sources.KEY):
        yield formula, mesh.shape, mesh.cells[cells]
    yield from _on_boundaries(model, mesh, "neumann")


def _on_boundaries(model: FlowSection, mesh: Mesh, kind: str) -> Iterator[Given]:
    if any(isinstance(value, str) for value in getattr(model, kind).values()):
        for condition in conditions(mesh, model):
            if condition.kind == kind and isinstance(condition.formula.value, str):
                yield condition.formula, mesh.shape.facet, condition.facets


def _of_beds(model: FlowSection, mesh: Mesh, name: str) -> Iterator[Given]:
    """That key of each river and drain."""
    for kind in ("rivers", "drains"):
        for place, bed in getattr(model, kind).items():
            if not isinstance(value := getattr(bed, name, None), str):
                continue
            key = ("model", kind, place)
            formula = Formula(mesh, value, (*key, name))
            if is_boundary(mesh, place, key):
                parts = (part for part in all_conditions(mesh, model) if part.formula.key == key)
                yield from ((formula, mesh.shape.facet, part.facets) for part in parts if len(part.facets))
            else:
                yield formula, mesh.shape, mesh.cells[named_cells(mesh, key)]


def _cutting(model: FlowSection, mesh: Mesh) -> Iterator[Key]:
    """Of the values of cells, those that jump inside the mesh's."""
    for name in PROPERTIES:
        yield from jumps.cutting(mesh, getattr(model, name), ("model", name))
    for key, value in _cell_elevations(model).items():
        yield from jumps.cutting(mesh, value, key, "finite")


def _cell_elevations(model: FlowSection) -> dict[Key, Any]:
    found: dict[Key, Any] = {("model", "initial"): model.initial}
    for name in ("bottom", "top") if model.unconfined else ():
        found["model", "unconfined", name] = getattr(model.unconfined, name)
    return found


def _elevations(model: FlowSection, mesh: Mesh) -> Iterator[Given]:
    """The given heads, and the levels of beds and of the aquifer."""
    for key, value in _cell_elevations(model).items():
        for formula, cells in expressions(mesh, value, key):
            yield formula, mesh.shape, mesh.cells[cells]
    yield from _on_boundaries(model, mesh, "dirichlet")
    yield from _of_beds(model, mesh, "head")
    yield from _of_beds(model, mesh, "bottom")


def _judged(
    levels: Sequence[Level], formula: Formula, shape: Shape, members: Ints, worth: stakes.Stakes
) -> Resolution:
    found = features(formula.datum, shape, formula.mesh.points, members, worth, halvings(levels[-1]))
    return found.resolution(levels, formula.key)


def _resolutions(
    model: FlowSection, quantities: Sequence[QuantitySection], levels: Sequence[Level]
) -> Iterator[Resolution]:
    mesh, judged = levels[0].meshes.mesh(0), functools.partial(_judged, levels)
    for name in PROPERTIES:
        for formula, cells in expressions(mesh, getattr(model, name), ("model", name)):
            yield judged(formula, mesh.shape, mesh.cells[cells], stakes.COEFFICIENT)
    if levels[0].degree != levels[-1].degree and any(_cutting(model, mesh)):
        for key in _cutting(model, levels[0].mesh):
            cure = "which needs cells that end at it, or levels of kind refine"
            yield Resolution.of([False] * len(levels), f"a jump in {dotted(key)}, {cure}")
    for formula, shape, members in _elevations(model, mesh):
        worth = stakes.of_boundary(formula.datum, Parts.of(shape, mesh.points[members]))
        yield judged(formula, shape, members, worth)
    for formula, shape, members in _of_beds(model, mesh, "conductance"):
        worth = stakes.of_conductance(formula.datum, Parts.of(shape, mesh.points[members]))
        yield judged(formula, shape, members, worth)
    for formula, shape, members in _supplies(model, mesh):
        survey = sources.survey_of(formula)
        if not survey.complete:
            yield unsummed(levels, formula.key)
        elif not sources.is_polynomial(formula) and (near := stakes.read_at(quantities, mesh.axes)):
            yield judged(formula, shape, members, stakes.of_supply(survey.mean, near))

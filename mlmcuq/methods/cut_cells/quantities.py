"""Each quantity of a run of solved samples."""

from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.meshes import SIDES
from mlmcuq.config.parts import QuantitySection
from mlmcuq.meshes.mesh import position
from mlmcuq.methods.cut_cells import data, fluxes
from mlmcuq.methods.cut_cells.cutting import Cut, Surface
from mlmcuq.methods.cut_cells.flow import Solved
from mlmcuq.methods.cut_cells.problem import no_answer, refuse
from mlmcuq.methods.cut_cells.section import EMBEDDED
from mlmcuq.methods.cut_cells.simplices import clip, dot, products, tensor_product, whole_moments
from mlmcuq.quantities.field import FieldMap
from mlmcuq.quantities.flux import Flux
from mlmcuq.quantities.l2_squared import L2Squared
from mlmcuq.quantities.mean import Mean
from mlmcuq.quantities.point import Point

PROBES = {2: (32, 128, 512), 3: (16, 64)}
"""Points along each axis with which to look for a domain that falls between the nodes."""
EMPTY = "the domain is empty"


def measure(solved: Solved, name: str, quantity: QuantitySection) -> Floats:
    """(samples,), before any transform. A field's own number is its L² norm."""
    match quantity:
        case Flux():
            return _flux(solved, name, quantity)
        case Point():
            return _point(solved, name, np.array(quantity.at[: solved.system.cut.slab.dimension]))
        case Mean(boundary=str() as boundary):
            return _boundary_mean(solved, name, boundary)
        case Mean():
            return _mean(solved, name, quantity)
        case L2Squared():
            return _l2_squared(solved)
        case FieldMap():
            return np.sqrt(_l2_squared(solved))
    raise NotImplementedError(f"{quantity.kind} offers to be taken on cut cells, and is not")


def vertex_pressures(solved: Solved) -> Floats:
    """(samples, this rank's vertices). Outside the domain it is the pressure given on `embedded`, or 0."""
    system, slab = solved.system, solved.system.cut.slab
    pressures = np.zeros(len(system.cut.level_set))
    if given := system.problem.embedded_pressure:
        outside = system.samples.evaluate(given.value, *slab.every_node(system.cut.count))
        slab.grid(pressures)[:] = np.where(np.isfinite(outside), outside, 0)
    inside = system.cut.level_set[system.space.places] <= 0
    pressures[system.space.places[inside]] = (solved.values + system.datum[system.node_samples])[inside]
    return slab.grid(pressures)[:, slab.owned_planes].reshape(len(system.samples), -1)


def _parts(cut: Cut, boundary: str) -> list[int | None]:
    """Sides, and None for the embedded boundary."""
    if boundary == "all":
        return [None, *range(2 * cut.slab.dimension)]
    return [None if boundary == EMBEDDED else SIDES.index(boundary)]


def _surfaces(cut: Cut, boundary: str) -> list[Surface]:
    return [cut.embedded if side is None else cut.side(side) for side in _parts(cut, boundary)]


def _area(solved: Solved, name: str, boundary: str, excused: Bools | bool = False) -> Floats:
    cut = solved.system.cut
    area = np.where(excused, 1, sum(cut.area(surface) for surface in _surfaces(cut, boundary)))
    cause = f"the domain has no boundary '{boundary}' that this level's cells resolve, so {name} has no value"
    refuse(solved.system.samples, area == 0, cause, ("quantities", name))
    return area


def _flux(solved: Solved, name: str, flux: Flux) -> Floats:
    total = sum(
        fluxes.outflow(solved, EMBEDDED if side is None else side)
        for side in _parts(solved.system.cut, flux.boundary)
    )
    return np.asarray(total / _area(solved, name, flux.boundary) if flux.per_area else total)


def _boundary_mean(solved: Solved, name: str, boundary: str) -> Floats:
    cut = solved.system.cut
    total = sum(
        cut.total(dot(surface.integrals(), solved.at_corners[surface.cells]), surface.cells)
        for surface in _surfaces(cut, boundary)
    )
    empty = (cut.total(cut.shares) == 0) & (None in _parts(cut, boundary))
    means, background = total / _area(solved, name, boundary, empty), cut.slab.background
    for sample in np.flatnonzero(empty):
        means[sample] = _unresolved(
            solved, int(sample), _probes(background.low, background.high), name, EMPTY
        )
    return means


def _l2_squared(solved: Solved) -> Floats:
    cut, pressures = solved.system.cut, solved.at_corners
    squares = products(whole_moments(cut.slab.dimension)[None], pressures, pressures)
    squares[cut.cut] = products(cut.moments, pressures[cut.cut], pressures[cut.cut])
    return cut.total(squares) * cut.slab.cell_volume


def _mean(solved: Solved, name: str, mean: Mean) -> Floats:
    cut, pressures = solved.system.cut, solved.at_corners
    low, high, ones = cut.slab.background.low, cut.slab.background.high, np.ones(pressures.shape[1])
    if mean.box:
        low, high = np.maximum(mean.box.corner, low), np.minimum(np.add(mean.box.corner, mean.box.size), high)
        cells, weights = _box_integrals(cut, low, high)
        volumes = cut.total(dot(weights, ones), cells)
        totals = cut.total(dot(weights, pressures[cells]), cells)
    else:
        sums = dot(pressures, ones / len(ones))
        sums[cut.cut] = dot(cut.integrals, pressures[cut.cut])
        volumes, totals = cut.total(cut.shares), cut.total(sums)
    means = totals / np.where(volumes > 0, volumes, 1)
    for sample in np.flatnonzero(volumes == 0):
        what = "the domain has no part in the box" if mean.box else EMPTY
        means[sample] = _unresolved(solved, int(sample), _probes(low, high), name, what)
    return means


def _box_integrals(cut: Cut, low: Floats, high: Floats) -> tuple[Ints, Floats]:
    """The active cells that meet a box, and the shape functions' integrals over the domain's part of it."""
    axes = zip(cut.slab.ticks, cut.slab.spacing, low, high, strict=True)
    spans = [np.clip((np.array(ends)[:, None] - ticks) / width, 0, 1) for ticks, width, *ends in axes]
    met = np.all(
        [(end > start)[index] for (start, end), index in zip(spans, cut.indices, strict=True)], axis=0
    )
    cells = np.flatnonzero(met)
    starts, ends = np.stack(
        [span[:, index[cells]] for span, index in zip(spans, cut.indices, strict=True)], -1
    )
    highs = (ends**2 - starts**2) / 2
    integrals = tensor_product(ends - starts - highs, highs)

    pieces, slots = cut.pieces[np.flatnonzero(met[cut.cut][cut.pieces.owners])], np.cumsum(met)[cut.cut] - 1
    pieces = replace(pieces, owners=slots[pieces.owners])
    for axis in range(len(low)):
        for sign, bounds in ((-1, starts), (1, ends)):
            beyond = sign * (pieces.vertices[:, None, :, axis] - bounds[pieces.owners, axis, None, None])
            pieces = clip(pieces.vertices, beyond, pieces.owners)[0]
    slots = slots[met[cut.cut]]
    integrals[slots] = pieces.moments(len(cells), 1, pieces.sizes[:, None])[slots, 0]
    return cells, integrals


def _point(solved: Solved, name: str, point: Floats) -> Floats:
    cut, samples = solved.system.cut, solved.system.samples
    cause = f"{position(point)} is outside the domain, so {name} has no value"
    refuse(samples, ~data.covers(cut, samples, point), cause, ("quantities", name))
    cells, weights, counts = cut.holding(point)
    values = cut.total(dot(weights, solved.at_corners[cells]), cells)
    values /= np.maximum(counts, 1)
    for sample in np.flatnonzero(counts == 0):
        what = f"{position(point)} is in no part of the domain"
        values[sample] = _unresolved(solved, int(sample), [point[:, None]], name, what)
    return values


def _probes(low: Floats, high: Floats) -> list[Floats]:
    return [np.linspace(low, high, 2 * count + 1)[1::2].T for count in PROBES[len(low)]]


def _unresolved(solved: Solved, sample: int, grids: list[Floats], name: str, what: str) -> float:
    """The mean pressure in a domain that falls between the nodes. It tends to that given on its boundary."""
    samples, given, row = solved.system.samples, solved.system.problem.embedded_pressure, np.array(sample)
    if given:
        for ticks in grids:
            inside = np.nonzero(
                samples.evaluate(samples.level_set, np.meshgrid(*ticks, indexing="ij", sparse=True), row) <= 0
            )
            if len(inside[0]):
                at = [along[i] for along, i in zip(ticks, inside, strict=True)]
                return float(given(samples, at, row).mean())
    else:
        what += ", counting only what reaches a given pressure and this level's cells resolve"
    raise no_answer(samples, sample, f"{what}, so {name} has no value", ("quantities", name))

"""Each quantity as a function of the coefficient's random factor and the solution."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.quantities import Flux, L2Squared, Mean, Point, PressureField, Quantity
from mlmcuq.flow import places
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.system import Readout, System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes import names
from mlmcuq.meshes.topology import area_vectors, facet_pieces, facet_sides

Functional = Callable[[Lanes, Lanes], Floats]
"""From e at the points and u at the nodes to values (blocks, LANES)."""


class Pressures:
    """A readout of pressures, on lanes."""

    def __init__(self, readout: Readout, datum: float) -> None:
        self._of_solution, self._datum = LaneMatrix(readout.of_solution), datum
        self._of_reciprocal = None if readout.of_reciprocal is None else LaneMatrix(readout.of_reciprocal)

    def __call__(self, factor: Lanes, solution: Lanes) -> Lanes:
        values = self._of_solution @ solution
        if self._of_reciprocal:
            values += self._of_reciprocal @ (1 / factor)
        if self._datum:
            values += self._datum
        return values


def functional(system: System, quantity: Quantity, key: Key) -> Functional:
    """A field's own number is its L² norm."""
    match quantity:
        case Flux():
            return _flux(system, quantity, key)
        case Point():
            cell, point = places.point_place(system.domain, quantity, key)
            elsewhere = Readout(sp.csr_array((1, system.size)))
            return _single(system, elsewhere if cell is None else system.at_point(cell, point))
        case Mean():
            volumes = mean_volumes(system, quantity, key)
            weights = sp.csr_array(volumes[None] / system.group.sum(volumes.sum()))
            return _single(system, system.pressures()[0].then(weights))
        case L2Squared():
            return _l2_squared(system)
        case PressureField():
            squared = _l2_squared(system)
            return lambda factor, solution: np.sqrt(squared(factor, solution))


def _flux(system: System, flux: Flux, key: Key) -> Functional:
    constant, matrix = system.outflow(places.flux_parts(system.mesh, flux, system.conditions, key))
    area, group = flux_area(system.domain, flux, key) if flux.per_area else 1.0, system.group
    points = np.flatnonzero(np.diff(matrix.indptr))
    rows = LaneMatrix(matrix[points] / area)
    pick = LaneMatrix(sp.eye_array(matrix.shape[0], format="csr")[points])
    return lambda factor, solution: group.sum(constant / area + _dot(pick @ factor, rows @ solution))


def flux_area(domain: Domain, flux: Flux, key: Key) -> float:
    """Of the whole boundary, inactive cells' share included."""
    mesh, piece = domain.whole, domain.whole_piece
    facets = names.boundary(mesh, flux.boundary, key)
    rows, cells, _ = facet_sides(mesh, facets)
    areas = np.linalg.norm(area_vectors(facet_pieces(mesh, facets)), axis=-1).sum(axis=1)
    return float(piece.group.sum((areas[rows] / np.bincount(rows)[rows])[piece.own[cells]].sum()))


def mean_volumes(system: System, mean: Mean, key: Key) -> Floats:
    if mean.region is not None:
        cells = names.region(system.mesh, mean.region, (*key, "region"))
        if not system.group.max(system.domain.piece.own[cells].any()):
            raise InputError("has no active cell", (*key, "region"))
        return system.volumes(cells)
    if mean.box is None:
        return system.volumes(slice(None))
    low, high = places.box_bounds(system.mesh, mean.box, key)
    volumes = system.box_volumes(low, high)
    if system.group.sum(volumes.sum()) <= 1e-9 * np.prod(high - low):
        raise places.box_outside(system.mesh, key)
    return volumes


def _single(system: System, readout: Readout) -> Functional:
    pressure, group, datum = Pressures(readout, 0.0), system.group, system.datum
    return lambda factor, solution: datum + group.sum(pressure(factor, solution)[:, 0])


def _l2_squared(system: System) -> Functional:
    readout, matrix = system.pressures()
    pressures, mass, group = Pressures(readout, system.datum), LaneMatrix(matrix), system.group

    def l2_squared(factor: Lanes, solution: Lanes) -> Floats:
        values = pressures(factor, solution)
        return group.sum(_dot(values, mass @ values))

    return l2_squared


def _dot(left: Lanes, right: Lanes) -> Floats:
    return np.einsum("bnl,bnl->bl", left, right)

"""Each quantity as a function of the coefficient's random factor and the solution."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.config.errors import Key
from mlmcuq.config.schema import Flux, L2Squared, Mean, Point, Quantity
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes import names
from mlmcuq.models import places
from mlmcuq.models.flux import outflow
from mlmcuq.models.system import System
from mlmcuq.spaces.cells import box_integrals, load_vector, mass_matrix
from mlmcuq.spaces.facets import Sides

Functional = Callable[[Lanes, Lanes], Floats]
"""From exp(θ) at the points and p − datum at the nodes to values (blocks, LANES)."""


def functional(system: System, quantity: Quantity, key: Key) -> Functional:
    match quantity:
        case Flux():
            return _flux(system, quantity, key)
        case Point():
            cell, reference = places.point_place(system.space.mesh, quantity, key)
            return _average(
                system, system.space.gather(system.space.tabulate(reference[None])[0], np.array([cell]))
            )
        case Mean():
            return _average(system, _volumes(system, quantity, key))
        case L2Squared():
            return _l2_squared(system)


def _flux(system: System, flux: Flux, key: Key) -> Functional:
    parts = places.flux_parts(system.space.mesh, flux, system.conditions, key)
    constant, matrix = outflow(system, parts)
    area = Sides(system.space, parts.facets).areas.sum() if flux.per_area else 1.0
    points = np.flatnonzero(np.diff(matrix.indptr))
    rows = LaneMatrix(matrix[points] / area)
    pick = LaneMatrix(sp.eye_array(matrix.shape[0], format="csr")[points])
    return lambda factor, solution: constant / area + _dot(pick @ factor, rows @ solution)


def _volumes(system: System, mean: Mean, key: Key) -> Floats:
    """∫ φ_i over the part of the mesh that the mean is taken over."""
    space, mesh = system.space, system.space.mesh
    if mean.region is not None:
        return load_vector(space, 1.0, names.region(mesh, mean.region, (*key, "region")))
    if mean.box is None:
        return load_vector(space, 1.0)
    low, high = places.box_bounds(mesh, mean.box, key)
    volumes = box_integrals(space, low, high)
    if volumes.sum() <= 1e-9 * np.prod(high - low):
        raise places.box_outside(mesh, key)
    return volumes


def _average(system: System, weights: Floats) -> Functional:
    row, datum = LaneMatrix(sp.csr_array(weights[None] / weights.sum())), system.datum
    return lambda factor, solution: datum + (row @ solution)[:, 0]


def _l2_squared(system: System) -> Functional:
    mass, datum = LaneMatrix(mass_matrix(system.space)), system.datum

    def l2_squared(factor: Lanes, solution: Lanes) -> Floats:
        pressure = solution + datum if datum else solution
        return _dot(pressure, mass @ pressure)

    return l2_squared


def _dot(left: Lanes, right: Lanes) -> Floats:
    return np.einsum("bnl,bnl->bl", left, right)

"""A level's cells as kernels/track.c reads them: their neighbours, outflows, pores and wells."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.config.errors import InputError
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.data import cell_values
from mlmcuq.flow.state import State
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import Spots
from mlmcuq.kernels import LaneMatrix
from mlmcuq.kernels.calling import Record, empty
from mlmcuq.kernels.small import inverted
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import facet_sides
from mlmcuq.spaces.faces import Faces

INNER, CLOSED, HELD, EXCHANGE = range(4)
"""Kinds of facet. Each given inflow, river, drain or well has a number of its own, from the last on."""


def pore_fractions(mesh: Mesh, model: Any, points: Floats) -> Floats:
    """The porosity times any fixed thickness, at points (cells, points per cell, dimension)."""
    porosity = cell_values(mesh, model.porosity, ("model", "porosity"), points, "positive")[..., 0]
    if porosity.max() > 1:
        cause = f"must be at most 1, but is {porosity.max():g}. Give a fraction, not a percentage"
        raise InputError(cause, ("model", "porosity"))
    thickness = 1.0 if model.thickness is None else model.thickness
    return porosity * cell_values(mesh, thickness, ("model", "thickness"), points, "positive")[..., 0]


class Cells:
    """A side is one facet of one cell. A cell's loads are by side in mixed elements, and else by vertex."""

    def __init__(self, system: System) -> None:
        mesh, shape, count = system.mesh, system.mesh.shape, len(system.nodes)
        faces = system.faces if isinstance(system, DarcySystem) else Faces(mesh)
        corners, facets, slots = len(shape.corners), len(shape.facets), system.nodes.shape[1]
        normals, _, volumes, _ = faces.geometry(slice(None))
        normals = normals.reshape(count, -1, facets, mesh.dimension).sum(axis=1)  # a warped facet's halves
        offsets = mesh.points[mesh.cells] - mesh.points[mesh.cells[:, :1]]
        self._count, self._rows = count, facets if system.mixed else corners
        tensors = system.tensors[:, 0]
        if isinstance(system, DarcySystem):
            outflows = tensors.reshape(count, -1, facets, slots).sum(axis=1)
            loads = system.cell_loads.reshape(count, -1, facets).sum(axis=1).ravel()
        else:
            # Tested with the coordinates, the element matrix gives the cell's mean flux.
            outflows = normals @ (offsets.swapaxes(1, 2) @ tensors / volumes[:, None, None])
            around = np.bincount(system.nodes.ravel(), np.repeat(volumes, corners))
            loads = ((system.source_load / around)[system.nodes] * volumes[:, None]).ravel()
            for well in (well for well in system.wells.values() if well.spots.facets is None):
                loads += self._spreading(well.spots) @ (well.rate * well.shares)
        self._leaks = [
            (LaneMatrix(self._spreading(leak.spots)), leak.inflows(system.datum))
            for leak in system.leaks
            if leak.spots.facets is None
        ]

        fractions = pore_fractions(mesh, system.section, system.points)
        if shape.simplex:
            pores = np.repeat(mesh.dimension * volumes[:, None] * fractions, corners, axis=1)
        else:
            jacobians = offsets.swapaxes(1, 2)[:, None] @ shape.vertex_functions(1.0 * shape.corners)[1]
            pores = np.abs(inverted(jacobians)[1])
            pores *= fractions * (volumes / pores.mean(axis=1))[:, None]

        across = _across(faces.of_cell[:, :facets])
        kinds, facet_wells = _kinds(system, across)
        self.neighbours, self.kinds = across[..., 0], kinds
        self.pumped, self.parts, bores = _pumping(system)
        self.wells = list(system.wells)
        sizes = np.bincount(mesh.cells.ravel())
        patches = np.column_stack(np.divmod(np.argsort(mesh.cells.ravel(), kind="stable"), corners))
        nodes = np.where(system.nodes < 0, system.nodes[:, :1], system.nodes)
        numbers = mesh.cells, nodes, across, kinds, np.append(0, sizes.cumsum()), patches
        areas = np.linalg.norm(normals, axis=2)
        values = outflows, tensors, loads, areas, pores, self.pumped, bores * fractions[:, 0]
        self.record = Record(
            *(count, mesh.dimension, corners, facets, slots, system.size, system.mixed),
            *(np.ascontiguousarray(part, dtype=np.int64) for part in numbers),
            *(np.ascontiguousarray(part, dtype=np.float64) for part in values),
            facet_wells,
            np.zeros(len(sizes) + 1, dtype=np.int64)[1:],  # the word before these counts the samples
            *np.zeros((2, count), dtype=np.int64),
            empty(1, count * (facets + 1)),
            empty(1, int(sizes.max() * (sizes.max() + facets + 3))),
        )

    def leaks(self, state: State) -> Lanes | None:
        """What rivers and drains on regions add to the loads."""
        parts = [spreading @ inflows(state.solution, state.draw) for spreading, inflows in self._leaks]
        return np.sum(parts, axis=0) if parts else None

    def _spreading(self, spots: Spots) -> Sparse:
        """From the inflows at the spots to the loads."""
        rows = spots.cells[:, None] * self._rows + np.arange(spots.values.shape[1]) % self._rows
        columns = np.repeat(np.arange(len(rows)), rows.shape[1])
        size = self._count * self._rows, len(rows)
        return sp.csr_array((spots.values.ravel(), (rows.ravel(), columns)), shape=size)


def _across(faces: Ints) -> Ints:
    """(cells, facets, 2): the cell beyond each side, or −1, and which of its facets that is."""
    order = np.argsort(faces.ravel())
    pairs = np.flatnonzero(np.diff(faces.ravel()[order]) == 0)
    other = np.full(faces.size, -1)
    other[order[pairs]], other[order[pairs + 1]] = order[pairs + 1], order[pairs]
    return np.stack(np.divmod(other.reshape(faces.shape), faces.shape[1]), axis=-1)


def _kinds(system: System, across: Ints) -> tuple[Ints, Ints]:
    """Each side's kind, and for each kind the number of its pumping well, or −1."""
    given = [part for part in system.conditions if part.kind == "neumann" and part.formula.value != 0]
    exchanges: list[tuple[Any, int]] = [(part.facets, -1) for part in given]
    exchanges += [(leak.spots.facets, -1) for leak in system.leaks]
    for number, well in enumerate(system.wells.values()):
        exchanges.append((well.spots.facets, number if well.rate < 0 else -1))
    kinds = np.where(across[..., 0] < 0, CLOSED, INNER)
    marked = [(facets, EXCHANGE + index) for index, (facets, _) in enumerate(exchanges)]
    marked += [(part.facets, HELD) for part in system.conditions if part.kind == "dirichlet"]
    for facets, kind in marked:
        if facets is not None and len(facets):
            kinds[facet_sides(system.mesh, np.unique(facets, axis=0))[1:]] = kind
    return kinds, np.array([-1] * EXCHANGE + [number for _, number in exchanges], dtype=np.int64)


def _pumping(system: System) -> tuple[Floats, Sparse, Floats]:
    """By cell: the rate pumped, each well's part of it, and the time in a bore at a porosity of 1.

    In a well that is a region the rate counts as infinite, so a particle ends as it enters.
    """
    count = len(system.nodes)
    rates, bores, regions = [sp.csr_array((0, count))], np.zeros(count), np.zeros(count, dtype=bool)
    for well in system.wells.values():
        spots, pumps = well.spots, well.rate < 0 and well.spots.facets is None
        by_cell = np.bincount(spots.cells, -well.rate * well.shares * pumps, count)
        rates.append(sp.csr_array(by_cell[None]))
        if well.shape == "spread":
            regions |= by_cell > 0
        elif pumps and well.radius and (system.mesh.dimension == 2 or well.shape == "screen"):
            lengths = spots.measures if well.shape == "screen" else well.shares
            bores += np.bincount(spots.cells, np.pi * well.radius**2 * lengths, count)
    by_well = sp.vstack(rates, format="csr")
    total = by_well.sum(axis=0).astype(float)
    per_rate = np.divide(1, total, out=np.zeros(count), where=total > 0)
    return np.where(regions, np.inf, total), by_well @ sp.diags_array(per_rate), bores * per_rate

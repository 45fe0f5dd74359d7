"""A level's cells as kernels/track.c reads them: their neighbours, outflows, pores and wells."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.config.errors import InputError
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.draw import Sampled
from mlmcuq.flow.particles.pumping import Pumping
from mlmcuq.flow.state import State
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import Spots
from mlmcuq.flow.upscaling.jumps import averaged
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
    porosity = averaged(mesh, model.porosity, ("model", "porosity"), points, "positive")
    if porosity.max() > 1 + 1e-12:
        cause = f"must be at most 1, but is {porosity.max():g}. Give a fraction, not a percentage"
        raise InputError(cause, ("model", "porosity"))
    thickness = 1.0 if model.thickness is None else model.thickness
    return porosity * averaged(mesh, thickness, ("model", "thickness"), points, "positive")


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
        else:
            # Tested with the coordinates, the element matrix gives the cell's mean flux.
            outflows = normals @ (offsets.swapaxes(1, 2) @ tensors / volumes[:, None, None])
        loads, self._changes = self._loads(system, volumes)
        self._scales = [system.scales[name] for name in ("porosity", "thickness") if name in system.scales]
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
        shares, bore_volumes = _well_cells(system)
        self.pumped, self.parts, bores = _pumping(system, shares, bore_volumes)
        uncertain = any(well.uncertain for well in system.wells.values())
        self.pumping = Pumping(shares, bore_volumes, fractions[:, 0]) if uncertain else None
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
            *((self.pumping.rows, self.pumping.rows.max() + 1) if self.pumping else (0, 0)),
            np.zeros(len(sizes) + 1, dtype=np.int64)[1:],  # the word before these counts the samples
            *np.zeros((2, count), dtype=np.int64),
            empty(1, count * (facets + 1)),
            empty(1, int(sizes.max() * (sizes.max() + facets + 3))),
        )

    def leaks(self, state: State) -> Lanes | None:
        """What rivers and drains on regions add to the loads, and what parameters do."""
        parts = [spreading @ inflows(state.solution, state.draw) for spreading, inflows in self._leaks]
        if self._changes and state.draw:
            parts.append(state.draw.once(self._changes))
        return functools.reduce(np.add, parts) if parts else None

    def thickness(self, state: State) -> Lanes | None:
        """By cell, a sample's pores over the fixed ones."""
        parts = [state.draw.once(scale) for scale in self._scales] if state.draw else []
        if not parts:
            return state.thickness
        first = np.ones(state.factor.shape) if state.thickness is None else state.thickness
        return functools.reduce(np.multiply, parts, first)

    def _loads(self, system: System, volumes: Floats) -> tuple[Floats, Sampled | None]:
        """Of the source and the wells, and what parameters add to them."""

        def of_source(some: System) -> Floats:
            if isinstance(some, DarcySystem):
                return some.source_loads.reshape(self._count, -1, self._rows).sum(axis=1).ravel()
            around = np.bincount(some.nodes.ravel(), np.repeat(volumes, self._rows))
            return ((some.source_load / around)[some.nodes] * volumes[:, None]).ravel()

        loads = of_source(system)
        changes = {weight: of_source(variant) for weight, variant in system.variants.items()}
        for well in (well for well in system.wells.values() if well.spots.facets is None):
            loads += self._spreading(well.spots) @ (well.rate * well.shares)
            if well.change:
                changes[well.change] = changes.get(well.change, 0) + self._spreading(well.spots) @ well.shares
        return loads, Sampled.of(changes)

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


def _well_cells(system: System) -> tuple[Sparse, Sparse]:
    """(wells, cells): each well's shares of its rate, and the volume of its bore."""
    count = len(system.nodes)
    shares, bores = [sp.csr_array((0, count))], [sp.csr_array((0, count))]
    for well in system.wells.values():
        spots, inside = well.spots, well.spots.facets is None
        bored = well.shape == "screen" or (system.mesh.dimension == 2 and well.shape != "spread")
        lengths = spots.measures if well.shape == "screen" else well.shares
        volumes = np.pi * (well.radius or 0) ** 2 * lengths * bored
        shares.append(sp.csr_array(np.bincount(spots.cells, well.shares * inside, count)[None]))
        bores.append(sp.csr_array(np.bincount(spots.cells, volumes * inside, count)[None]))
    return sp.vstack(shares, format="csr"), sp.vstack(bores, format="csr")


def _pumping(system: System, shares: Sparse, bores: Sparse) -> tuple[Floats, Sparse, Floats]:
    """By cell: the rate pumped, each well's part of it, and the time in a bore at a porosity of 1.

    In a well that is a region the rate counts as infinite, so a particle ends as it enters.
    An uncertain rate counts as 1, which only marks the cells where a sample has its own.
    """
    wells = system.wells.values()
    rates = np.array([1.0 if well.uncertain else max(-well.rate, 0.0) for well in wells])
    by_well = sp.csr_array(shares.multiply(rates[:, None]))
    regions = np.array([well.shape == "spread" for well in wells], dtype=float) @ by_well > 0
    total = by_well.sum(axis=0).astype(float)
    per_rate = np.divide(1, total, out=np.zeros(len(total)), where=total > 0)
    return (
        np.where(regions, np.inf, total),
        by_well @ sp.diags_array(per_rate),
        np.sign(rates) @ bores * per_rate,
    )

"""The head in a well, from the head that the elements give at its axis.

The two differ by rate · δ / k, where δ depends on the radius and on the cells round the well. Peaceman (1978)
found δ for square cells. Here it is found for the cells as they are, by solving on a patch of them for a
well whose logarithmic head is known. Coordinates are first stretched to make the coefficient isotropic.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg
import scipy.spatial

from mlmcuq.arrays import Floats
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.section import Darcy, Diffusion
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import PlacedWell
from mlmcuq.flow.terms.well_search import Search, through_origin, turns
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.pieces import Piece
from mlmcuq.meshes.topology import area_vectors, exterior_facets, facet_pieces, facet_sides

REACH = {2: 16, 3: 4}
"""The patch's radius, in widths of the well's cells. The error in δ falls as its square."""


@dataclass(frozen=True)
class WellIndex:
    offset: float
    """δ: for a unit rate per length in unit rock, the well's head less the elements'."""
    response: Floats | None
    """Under a water table, the head at the system's nodes for such a rate, with 0 on the patch's rim."""


def well_index(system: System, well: PlacedWell, radius: float) -> WellIndex:
    owned, group = system.domain.piece.owned[well.spots.cells], system.group
    positions = np.vstack(group.allgather(well.spots.positions[owned]))
    tensor = group.sum(
        np.tensordot(well.shares[owned], system.coefficient_matrices(well.spots.cells[owned]), 1)
    )
    centre, plan = positions[0], tensor[:2, :2] / np.sqrt(np.linalg.det(tensor[:2, :2]))
    values, axes = np.linalg.eigh(plan)
    stretch = np.eye(len(tensor))
    stretch[:2, :2] = axes / np.sqrt(values) @ axes.T
    if len(tensor) == 3:
        stretch[2, 2] = np.sqrt(np.sqrt(np.linalg.det(tensor[:2, :2])) / tensor[2, 2])
    local = _patch(system, centre, stretch)
    line, angle = local.wells["well"], _opening(local.mesh, local.wells["well"])
    load = line.spots.measures @ line.spots.reading

    def exact(distance: Any) -> Floats:
        return -np.log(distance) / angle

    given = np.zeros(local.size)
    given[local.fixed] = exact(np.linalg.norm(local.node_positions()[local.fixed, :2], axis=1))
    matrices = local.tensors.sum(axis=1)
    ends = np.broadcast_arrays(local.nodes[:, :, None] % local.size, local.nodes[:, None] % local.size)
    matrix = sp.csr_array((matrices.ravel(), (ends[0].ravel(), ends[1].ravel())), (local.size,) * 2)
    factors = scipy.sparse.linalg.splu(
        matrix[local.free][:, local.free].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
    )

    def solve(load: Floats, given: Floats) -> Floats:
        solution = given.copy()
        solution[local.free] = factors.solve((load - matrix @ given)[local.free])
        return solution

    heads = solve(load, given)
    reading = line.unit_load
    if len(tensor) == 3:  # the screen's own part of the line
        shares, screen = np.concatenate(group.allgather(well.shares[owned])), (positions - centre) @ stretch
        _, rows, cells = Search(local.mesh, local.domain.piece).holders(screen)
        reading = shares[rows] / shares[rows].sum() @ local.point_spots(cells, screen[rows]).reading
    # A circle becomes an ellipse, which acts as a circle of the mean of its half axes.
    in_well = float(exact(radius * np.mean(1 / np.sqrt(values))))
    response = None
    if system.water_table:
        tree, near = scipy.spatial.KDTree(local.node_positions()), 1e-6 * np.ptp(local.mesh.points)
        same = tree.query((system.node_positions() - centre) @ stretch, distance_upper_bound=near)[1]
        response = np.append(solve(load, 0 * given), 0)[same]
    return WellIndex(in_well - float(reading @ heads), response)


def _opening(patch: Mesh, well: PlacedWell) -> float:
    """The angle in plan that the patch fills round the well: less than a full turn on the mesh's boundary."""
    if patch.dimension == 2:
        rows, cells, _ = facet_sides(patch, patch.boundaries["rim"])
        edges, centres = (
            patch.points[patch.boundaries["rim"][rows]],
            patch.points[patch.cells[cells]].mean(axis=1),
        )
        return float(turns(edges) @ np.sign(np.linalg.det(edges - centres[:, None])))
    # Walls in 3D are nearly always along the axes, or halfway between them.
    search, middle = Search(patch, Piece.alone(len(patch.cells))), well.spots.positions[len(well.shares) // 2]
    bearings = (np.arange(24) + 0.5) * np.pi / 12
    reach = 0.02 * np.ptp(patch.points[patch.cells[well.spots.cells], :2], axis=1).max()
    ring = middle + reach * np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
    return sum(len(search.touching(probe)) > 0 for probe in ring) * np.pi / 12


def _patch(system: System, centre: Floats, stretch: Floats) -> System:
    """The cells near the well from all ranks, stretched about it, with a head on their rim and that well."""
    mesh, piece, group = system.mesh, system.domain.piece, system.group
    degree = system.space.degree if isinstance(system, DiffusionSystem) else 1
    points, column = (mesh.points - centre) @ stretch, Search(mesh, piece).column(centre)
    width = group.max(np.ptp(points[mesh.cells[column], :2], axis=1).max(initial=0))
    near = np.linalg.norm(points[:, :2], axis=1) <= max(2, REACH[mesh.dimension] / degree) * width
    cells = np.flatnonzero(near[mesh.cells].any(axis=1) & piece.owned)
    numbers = np.concatenate(group.allgather(piece.numbers[cells]))
    corners = np.vstack(group.allgather(mesh.points[mesh.cells[cells]]))[numbers.argsort()]
    points, members = np.unique(corners.reshape(-1, mesh.dimension), axis=0, return_inverse=True)
    patch = Mesh(mesh.shape, (points - centre) @ stretch, members.reshape(corners.shape[:2]))

    # No water crosses a side that points at the well, nor the top or the bottom.
    outline = exterior_facets(patch)
    if mesh.dimension == 2:
        closed = through_origin(patch.points[outline])
    else:
        normals = area_vectors(facet_pieces(patch, outline)).sum(axis=1)
        true_normals = normals @ stretch
        offsets = np.einsum("fd,fd->f", normals, patch.points[outline].mean(axis=1))
        closed = np.abs(true_normals[:, 2]) > 0.5 * np.linalg.norm(true_normals, axis=1)
        closed |= np.abs(offsets) <= 3e-4 * width * np.linalg.norm(normals, axis=1)
        # The well meets these, so a head there would have no value.
        closed |= (np.linalg.norm(patch.points[outline, :2], axis=2) <= 3e-4 * width).any(axis=1)
    patch.boundaries["rim"] = outline[~closed]
    domain = Domain(patch, patch, pieces=(Piece.alone(len(numbers)),) * 2)
    model = {"dirichlet": {"rim": 0}, "wells": {"well": {"at": [0, 0], "rate": 1}}, "degree": degree}
    if system.mixed:
        return DarcySystem(domain, Darcy.model_validate(model))
    return DiffusionSystem(domain, Diffusion.model_validate(model))

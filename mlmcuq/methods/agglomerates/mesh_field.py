"""The mixed sampler on the mesh's own spaces and their agglomerates, with no box round them.

This is the sampler of Osborn, Vassilevski and Villa (2017) as Fairbanks uses it. In scaled coordinates
(ρ² − Δ)^β θ = η ρ^ν Ẇ, the mesh's boundary is closed, and an agglomerate's white noise is the sum of
its cells'. The variance doubles at that boundary.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.core.inputs import MOST_DIRECTIONS, Sampler
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.haar import Haar
from mlmcuq.inputs.matern.rational import inverse_power
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.methods.agglomerates.agglomeration import Agglomeration, membership
from mlmcuq.methods.agglomerates.amge.elements import Elements
from mlmcuq.methods.agglomerates.amge.faces import FaceSkeleton
from mlmcuq.methods.agglomerates.amge.finest import Layout, with_loads
from mlmcuq.methods.agglomerates.amge.hierarchy import Hierarchy, Share
from mlmcuq.methods.agglomerates.ragged import ragged_solver
from mlmcuq.rank_group import RankGroup
from mlmcuq.spaces.faces import Faces
from mlmcuq.spaces.raviart_thomas import condense


@dataclass(frozen=True, eq=False)
class CellData:
    """Integrals over each cell of a level."""

    volumes: Floats
    reactions: Floats
    """Of ρ²."""
    noise: Floats
    """Of ρ^(2ν), which is the variance of the cell's white noise."""


class FieldSpaces:
    """The spaces for −Δ on every level. `mesh` is scaled, and `ratios` is ρ on its cells."""

    def __init__(
        self,
        matern: Matern,
        mesh: Mesh,
        ratios: Floats,
        agglomeration: Agglomeration,
        ranks: Sequence[int],
        group: RankGroup,
    ) -> None:
        faces = Faces(mesh)
        normals, _, volumes, _ = faces.geometry(slice(None))
        self._integrals = volumes, volumes * ratios**2, volumes * ratios ** (2 * matern.smoothness)
        condensed, nodes = condense(faces, np.ones((len(volumes), 1))), faces.of_cell

        # One boundary face of each piece keeps its unknown, or its last agglomerate's pressure would float.
        cells, slots = np.nonzero((np.bincount(nodes.ravel() + 1)[nodes + 1] == 1) & (nodes >= 0))
        pieces = agglomeration.ancestors(len(agglomeration.parents))[cells]
        kept = nodes[cells, slots][np.unique(pieces, return_index=True)[1]]
        skeleton = FaceSkeleton.of_cells(
            nodes, condensed.matrices, normals, mesh.dimension, kept
        ).normalised()

        # With a source of 1, the pressure's integral gives each agglomerate's shares and compliance.
        owned = np.flatnonzero(agglomeration.owners(0, ranks[0]) == group.rank)
        loads = (condensed.shares * volumes[:, None])[owned]
        integrals = np.column_stack([0 * owned, (condensed.compliance * volumes**2)[owned], loads])
        elements = Layout(owned, nodes[owned], 0 * loads).elements(
            [with_loads(condensed.matrices[owned], loads)], sp.csr_array(integrals.reshape(-1, 1))
        )
        self.hierarchy = Hierarchy(agglomeration, skeleton, elements, ranks, group)

    def data(self, depth: int) -> CellData:
        ancestors = self.hierarchy.agglomeration.ancestors(depth)
        return CellData(*(np.bincount(ancestors, values).astype(float) for values in self._integrals))


class MeshField:
    """The field of one level. `transfer` takes it from all the level's cells to the model's points."""

    def __init__(
        self,
        matern: Matern,
        depth: int,
        data: CellData,
        part: tuple[Share, Elements],
        transfer: Sparse,
        group: RankGroup,
    ) -> None:
        (share, elements), self._group, self._mean = part, group, matern.mean
        self.depth, self.noise, self.cells = depth, data.noise, share.cells
        self._share, self._elements, self._dimension = share, elements, matern.dimension
        self._volumes = volumes = data.volumes[share.cells]
        self._shares = elements.readouts.toarray()[:, 0] / volumes[elements.holders]
        self._compliance = self._shares[elements.starts + 1] / volumes

        # No eigenvalue of −Δ exceeds that of a cell whose faces are all held at 0.
        squares = data.reactions / data.volumes
        largest = squares.max() + group.max((1 / (self._compliance * volumes)).max(initial=0))
        self._power = inverse_power(matern.power, float(largest), float(squares.min()))
        self._solves = {
            shift: self._solver(data.reactions[share.cells] + shift * volumes)
            for shift in [0.0] * bool(self._power.whole) + [*self._power.shifts]
        }
        places = share.cells[share.owned_cells], np.flatnonzero(share.owned_cells)
        shape = len(data.volumes), len(volumes)
        self._to_level = LaneMatrix(sp.csr_array((np.ones(len(places[0])), places), shape))
        self._transfer = LaneMatrix(matern.amplitude * transfer)
        del self._elements

    def smooth(self, white_noise: Lanes) -> Lanes:
        """From the noise's integrals over this rank's cells to (θ − mean) / η on all the level's."""
        volumes = self._volumes[:, None]
        field = self._power.apply(
            white_noise,
            lambda shift, load: load / volumes if shift is None else self._solves[shift](load),
            lambda field: volumes * field,
        )
        return self._group.sum(self._to_level @ field)

    def at_points(self, field: Lanes) -> Lanes:
        values = self._transfer @ field
        values += self._mean
        return values

    def _solver(self, reactions: Floats) -> Callable[[Lanes], Lanes]:
        """With p = shares · Λ + compliance · (f − r p), the reaction r adds a term of rank one."""
        share, elements, cells = self._share, self._elements, len(self.cells)
        unknowns, holders = share.local(elements.nodes), elements.holders
        damping, slots = 1 / (1 + self._compliance * reactions), np.flatnonzero(unknowns >= 0)
        by_slot = sp.csr_array((self._shares[slots], (holders[slots], slots)), (cells, len(holders)))
        blocks = elements.forms[0] + by_slot.T @ sp.diags_array(reactions * damping) @ by_slot
        numbering = share.numbering(self._group)
        solver = ragged_solver(cells, holders, unknowns, blocks, self._dimension, True, numbering)
        places = holders[slots], unknowns[slots]
        shares = sp.csr_array(
            (self._shares[slots] * damping[places[0]], places), (cells, len(share.unknowns))
        )
        to_cells, to_faces = LaneMatrix(shares), LaneMatrix(shares.T)
        compliance = (self._compliance * damping)[:, None]

        def solve(load: Lanes) -> Lanes:
            ones = kernels.empty(len(load), cells)
            ones[:] = 1
            return compliance * load + to_cells @ solver.solve(ones, to_faces @ load).values

        return solve


class MeshSampler(Sampler):
    """Couples the fields of some levels, finest first. There is a normal for each cell of the finest."""

    def __init__(self, fields: Sequence[MeshField], ancestors: Callable[[int, int], Ints]) -> None:
        super().__init__(fields, len(fields[0].noise))
        self._finest, self._ancestors = fields[0], ancestors
        self._white_noise = [LaneMatrix(self._sums(field.depth)[field.cells]) for field in fields]

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        return [
            field.smooth(noise @ normals) for field, noise in zip(self.fields, self._white_noise, strict=True)
        ]

    def directions(self, group: RankGroup) -> Haar:
        depth = self._finest.depth
        scales = [self._ancestors(depth, depth)]
        while (coarser := self._ancestors(depth + len(scales), depth)).max() < scales[-1].max():
            scales.append(coarser)
        enough = sum(labels.max() + 1 >= MOST_DIRECTIONS for labels in scales)
        return Haar(scales[max(enough - 1, 0) :][::-1], self._finest.noise)

    def restriction(self, coarse: Sampler) -> tuple[LaneMatrix, LaneMatrix]:
        sums = self._sums(coarse.fields[0].depth)
        matrix = sp.csr_array(sp.diags_array(sums.multiply(sums).sum(axis=1) ** -0.5) @ sums)
        return LaneMatrix(matrix), LaneMatrix(matrix.T)

    def _sums(self, depth: int) -> Sparse:
        """From the normals to the white noise of that depth's cells."""
        return membership(self._ancestors(depth, self._finest.depth), np.sqrt(self._finest.noise))

"""One white noise, as several levels see it.

On a simplex the noise's integrals against the polynomials are H z, where H Hᵀ is its mass matrix and z is
standard normal. It is drawn on the pieces in which the levels' cells meet, and each level's functions are
interpolated there. What no piece covers has normals of its own, so each level's law is exactly that of its
own mass matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.inputs.matern.on_mesh.equation import MeshEquation
from mlmcuq.inputs.matern.waves import orthonormal
from mlmcuq.meshes.supermesh import intersect, overlapping_boxes
from mlmcuq.meshes.topology import simplex_volumes

ROUNDING = 1e-10
"""The share of a cell that is too small to count as uncovered."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each is where one cell of every level meets."""

    parents: Sequence[Ints]
    """Those cells, for each level, finest first."""
    factors: Floats
    """H, for the functions of the finest parent: (pieces, nodes, normals)."""


def meeting(equations: Sequence[MeshEquation], nested: bool) -> Pieces:
    """Of nested levels, the finest one's cells. Of others, the cells of their supermesh."""
    finest, cells = equations[0], np.arange(len(equations[0].volumes))
    if nested or len(equations) == 1:
        parents = [cells // (len(cells) // len(equation.volumes)) for equation in equations]
        return Pieces(parents, np.sqrt(finest.volumes)[:, None, None] * unit_factor(finest))
    simplices, parents = finest.corners, [cells]
    for equation in equations[1:]:
        first, second = overlapping_boxes(simplices, other := equation.corners)
        # Cells round a mesh may overlap its own a little, and no place must be counted twice.
        alike = (parents[0][first] < finest.inside) == (second < equation.inside)
        pairs, simplices = intersect(simplices[first[alike]], other[second[alike]])
        parents = [*(cells[first[alike][pairs]] for cells in parents), second[alike][pairs]]
    # Simplices with the same parents follow each other, and one set of normals serves them all.
    starts = np.flatnonzero(np.diff(parents, prepend=-1).any(axis=0))
    values = finest.functions(parents[0], finest.node_shares @ simplices)
    masses = simplex_volumes(simplices)[:, None, None] * (values @ finest.unit_mass @ values.mT)
    return Pieces([cells[starts] for cells in parents], _roots(np.add.reduceat(masses, starts)))


def unit_factor(equation: MeshEquation) -> Floats:
    """H for the volume 1. The first normal alone decides the noise's integral over the cell."""
    lower = np.linalg.cholesky(equation.unit_mass)
    return lower @ orthonormal(np.column_stack([lower.sum(axis=0), np.eye(len(lower))[:, 1:]]))


def local_factors(equations: Sequence[MeshEquation], pieces: Pieces) -> list[Floats]:
    """For each level (pieces, its cell's nodes, a piece's normals)."""
    nodes = equations[0].node_shares @ equations[0].corners[pieces.parents[0]]
    coarser = zip(equations[1:], pieces.parents[1:], strict=True)
    return [pieces.factors, *(one.functions(cells, nodes) @ pieces.factors for one, cells in coarser)]


def noise_factors(equations: Sequence[MeshEquation], pieces: Pieces) -> list[Sparse]:
    """For each level the matrix G from all normals to its loads. G Gᵀ is its mass matrix."""
    shared, apart = [], []
    for equation, parents, blocks in zip(
        equations, pieces.parents, local_factors(equations, pieces), strict=True
    ):
        shared.append(_to_unknowns(equation, parents, blocks))
        apart.append(_to_unknowns(equation, *_uncovered(equation, parents, blocks)))
    whole = sp.hstack([sp.vstack(shared), sp.block_diag(apart)], format="csr")
    ends = np.cumsum([matrix.shape[0] for matrix in shared])
    return [whole[end - matrix.shape[0] : end] for matrix, end in zip(shared, ends, strict=True)]


def by_rows(rows: Ints, blocks: Floats, size: int) -> Sparse:
    """Blocks side by side, each in its own rows (blocks, block's rows) of a matrix with so many."""
    count, height, width = blocks.shape
    starts = np.arange(0, blocks.size + 1, height)
    data = blocks.transpose(0, 2, 1).ravel(), np.tile(rows, width).ravel(), starts
    return sp.csr_array(sp.csc_array(data, (size, count * width)))


def _to_unknowns(equation: MeshEquation, cells: Ints, blocks: Floats) -> Sparse:
    return sp.csr_array(
        equation.to_nodes.T @ by_rows(equation.space.nodes[cells], blocks, equation.space.size)
    )


def _uncovered(equation: MeshEquation, parents: Ints, blocks: Floats) -> tuple[Ints, Floats]:
    """The cells that the pieces do not fill, and factors of what their mass matrices lack."""
    covered = np.bincount(parents, (blocks.sum(axis=1) ** 2).sum(axis=1), len(equation.volumes))
    lacking = covered < (1 - ROUNDING) * equation.volumes
    cells, inside = np.flatnonzero(lacking), lacking[parents]
    rest = equation.volumes[cells, None, None] * equation.unit_mass
    np.subtract.at(rest, np.searchsorted(cells, parents[inside]), blocks[inside] @ blocks[inside].mT)
    return cells, _roots(rest)


def _roots(masses: Floats) -> Floats:
    """The symmetric ones, since eigenvectors' signs depend on the library."""
    values, vectors = np.linalg.eigh(masses)
    return (vectors * np.sqrt(values.clip(min=0))[:, None]) @ vectors.mT

"""White noise, coupled between two levels, by Croci's local mass factors.

On each cell of the supermesh of the two levels' meshes the noise is H z, where H Hᵀ is the local
mass matrix, and local interpolation carries it to the parent cell on either level. One supermesh
serves all three couplings: it is the fine mesh if the levels are nested, and the shared mesh, with
the higher degree, if they differ in degree.

The levels are tensor grids, so all of this is done along each axis, and the noise in space is the
Kronecker product of the axes' factors.
"""

import functools

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.inputs.matern.axis import Axis
from mlmcuq.meshes.supermesh import interval_supermesh


@functools.lru_cache(maxsize=32)
def noise_factors(*halves: Axis) -> list[Sparse]:
    """For one axis of each half, G such that G z is the noise tested against that half's functions.

    So G_a G_bᵀ is the mixed mass matrix of halves a and b, and G_a G_aᵀ is a's own.
    """
    ticks = functools.reduce(interval_supermesh, (half.ticks for half in halves))
    common = Axis(ticks, max(half.degree for half in halves))
    widths = np.diff(ticks)
    local = np.sqrt(widths)[:, None, None] * np.linalg.cholesky(common.reference_matrix(0))
    factor = _condense(common.scatter(np.arange(len(widths)), local), common.degree)
    return [_interpolation(half, common.nodes[1:-1]).T @ factor for half in halves]


def _condense(factor: Sparse, bandwidth: int) -> Sparse:
    """A square, banded factor that gives noise of the same law.

    Neighbouring cells share nodes, so the local factors ask for more normals than there are
    unknowns: eight times as many for trilinear elements.
    """
    product, offsets = factor @ factor.T, -np.arange(bandwidth + 1)
    bands = np.zeros((len(offsets), product.shape[0]))
    for band, offset in zip(bands, offsets, strict=True):
        diagonal = product.diagonal(offset)
        band[: len(diagonal)] = diagonal
    return sp.dia_array(
        (scipy.linalg.cholesky_banded(bands, lower=True), offsets), shape=product.shape
    ).tocsr()


def _interpolation(axis: Axis, positions: Floats) -> Sparse:
    """The axis's functions at the positions: (positions, unknowns)."""
    cells, reference = axis.locate(positions)
    return axis.scatter(cells, axis.basis(reference)[..., None]).T

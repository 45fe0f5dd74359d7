"""Nitsche's symmetric terms for p = g on the embedded boundary Γ.

∫_Γ τ p v − v n·k∇p − p n·k∇v  =  ∫_Γ τ g v − g n·k∇v
"""

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.methods.cut_cells.aggregation import Aggregates
from mlmcuq.methods.cut_cells.cutting import Cut
from mlmcuq.methods.cut_cells.simplices import dot

PENALTY = 10
AGGREGATED = 3
"""In a cell that has a root, τ is at most this many times PENALTY k / h, if the root is whole and alike."""


def weights(cut: Cut, aggregates: Aggregates | None, coefficient: Floats) -> Floats:
    """For each facet, τ and then k n / h along each axis, all times its area.

    The form is positive if τ outweighs the ratio of a gradient's square on Γ to that in the cell,
    which goes as |Γ| / volume. That has no bound in a sliver, unless a root holds the gradient there.
    """
    slab, surface, owners = cut.slab, cut.embedded, cut.embedded.facets.owners
    normals = surface.normals / surface.areas
    across, in_cell = normals / slab.spacing[:, None], coefficient.T.take(cut.cut[owners], axis=1)
    least = np.sqrt(dot(across.T, across.T))
    ratios = np.bincount(owners, surface.areas, len(cut.cut)) / (cut.shares[cut.cut] * slab.cell_volume)
    needed = np.maximum(ratios[owners], least)
    if aggregates:
        needed = np.minimum(needed, _most(cut, aggregates, coefficient)[owners] * least)
    penalty = PENALTY * needed * dot(in_cell.T * normals.T, normals.T)
    return np.column_stack([column * surface.areas for column in (penalty, *(in_cell * across))])


def loads(cut: Cut, weights: Floats, pressures: Floats) -> Floats:
    """(cut cells, corners), for g at the facets' vertices."""
    moments = cut.embedded.facets.moments(len(cut.cut), 1, weights, pressures)
    total, corners = moments[:, 0].copy(), np.arange(moments.shape[2])
    for axis, high in enumerate(cut.slab.corners.T):
        flux = moments[:, 1 + axis]
        total -= (2 * high - 1) * (flux + flux[:, corners ^ (len(corners) >> (1 + axis))])
    return total


def _most(cut: Cut, aggregates: Aggregates, coefficient: Floats) -> Floats:
    """By cut cell. A root that is less permeable, or not whole, holds the gradient less firmly."""
    cells = cut.cells[cut.cut]
    roots, contrast = aggregates.roots(cells), np.ones(len(cells))
    for along in coefficient.T:
        everywhere = np.empty(len(cut.level_set))
        everywhere[cut.cells] = along * cut.shares
        cut.slab.fill_halo(everywhere)
        contrast = np.maximum(contrast, along[cut.cut] / everywhere[np.where(roots < 0, cells, roots)])
    return np.where((roots < 0) | (roots == cells), np.inf, AGGREGATED * contrast)

"""The level set at the nodes, made ready for cutting."""

import numpy as np
import scipy  # which loads `ndimage` only when it is used

from mlmcuq.arrays import Floats
from mlmcuq.methods.cut_cells.background import Slab
from mlmcuq.methods.cut_cells.problem import Formula, Problem
from mlmcuq.methods.cut_cells.shapes import Shapes

ROUNDING = 1e-13
"""A value under this share of a neighbour's is 0: the boundary was meant to pass through the node."""


def nodal_values(slab: Slab, problem: Problem, samples: Shapes) -> Floats:
    values = Formula(samples.level_set, ("sampler", "level_set"))(
        samples, *slab.every_node(len(samples))
    ).copy()
    sizes = np.abs(values)
    doubtful = (sizes < ROUNDING * sizes.max()) & (sizes > 0)
    for sample in np.flatnonzero(doubtful.reshape(len(values), -1).any(axis=1)):
        values[sample][sizes[sample] < ROUNDING * scipy.ndimage.maximum_filter(sizes[sample], 3)] = 0

    # Where the boundary lies on a side that has a condition of its own, that condition holds.
    for side in problem.sides:
        if (plane := slab.side_plane(side)) is not None:
            along = values.swapaxes(0, 1 + side // 2)
            outer, inner = along[plane], along[plane + (-1 if side % 2 else 1)]
            np.copyto(outer, inner, where=(outer == 0) & (inner < 0))
    slab.fill_halo(values)
    return values.ravel()

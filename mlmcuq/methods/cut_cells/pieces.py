"""The pieces of the domain that no given pressure reaches."""

import numpy as np
import scipy  # which loads `ndimage` only when it is used

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.meshes.topology import connected
from mlmcuq.methods.cut_cells.background import Slab


def loose_nodes(slab: Slab, level_set: Floats, fixed_sides: list[int]) -> tuple[Bools, Bools]:
    """The nodes inside pieces that touch none of those sides; and those whose piece has a whole cell."""
    planes = slice(slab.owned_layers.start, slab.owned_layers.stop + 1)
    inside = slab.grid(level_set < 0)[:, planes]
    # Nodes are joined if they share a simplex. Kuhn's edges never rise on one axis and fall on another.
    steps = np.indices((3,) * inside.ndim) - 1
    joined = (steps[0] == 0) & ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))
    labels, count = scipy.ndimage.label(inside, joined)

    marks = np.zeros((2, count + 1), dtype=bool)
    held, resolved = marks
    held[0] = True
    for side in fixed_sides:
        axis, high = divmod(side, 2)
        if axis or (slab.last if high else slab.first) == slab.background.counts[0] * high:
            held[labels.take(-high, axis=1 + axis)] = True
    loose, large = np.zeros((2, len(level_set)), dtype=bool)
    if slab.group.min(held.all()):
        return loose, large

    whole = slab.grid(~slab.cells_at(level_set >= 0)) & slab.grid(slab.is_owned_cell)
    resolved[labels[whole[:, planes]]] = True
    if slab.group.size > 1:
        _join_across_ranks(slab, labels, marks)
    for nodes, wanted in ((loose, ~held), (large, ~held & resolved)):
        slab.grid(nodes)[:, planes] = wanted[labels]
        slab.fill_halo(nodes)
    return loose, large


def _join_across_ranks(slab: Slab, labels: Ints, marks: Bools) -> None:
    """Gives each piece the marks that any of its parts has. A rank's last plane is the next one's first."""
    group = slab.group
    parcels = [labels[:, -1] if rank == group.rank + 1 else None for rank in range(group.size)]
    before = group.exchange(parcels)[group.rank - 1]
    links = np.empty((2, 0), dtype=int)
    if before is not None:
        links = np.unique(np.stack([before, labels[:, 0]])[:, before > 0], axis=1)
    every_link, every_mark = zip(*group.allgather((links, marks)), strict=True)
    starts = np.cumsum([0, *(marked.shape[1] for marked in every_mark)])
    ends = np.hstack([pairs + starts[[rank - 1, rank], None] for rank, pairs in enumerate(every_link)])
    pieces = connected(starts[-1], *ends)
    for mark, everywhere in zip(marks, np.hstack(every_mark), strict=True):
        mark[:] = np.isin(pieces[starts[group.rank] : starts[group.rank + 1]], pieces[everywhere])

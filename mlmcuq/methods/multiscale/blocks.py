"""A coarse grid of blocks over a mesh's bounding box. A cell belongs to the block that holds its centre.

A coarse node's neighbourhood is the blocks round it. Nodes are coloured by the parity of their place
along each axis, so a block has one corner of each colour, and one colour's neighbourhoods tile the mesh.
"""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.mesh import Mesh

ROUNDING = 1e-7


class Blocks:
    """Those that hold cells, and their corners."""

    def __init__(self, mesh: Mesh, counts: Sequence[int]) -> None:
        (low, high), sizes = mesh.bounds, np.array(counts)
        places = (mesh.points - low) / (high - low) * sizes
        homes = np.clip(np.floor(places[mesh.cells].mean(axis=1) + ROUNDING).astype(int), 0, sizes - 1)
        first, last = np.full(places.shape, sizes.max()), np.zeros(places.shape, dtype=int)
        np.minimum.at(first, mesh.cells, homes[:, None])
        np.maximum.at(last, mesh.cells, homes[:, None])
        if (last - first).max() > 1:
            axis = mesh.axes[(last - first).max(axis=0).argmax()]
            cause = f"are narrower along {axis} than some of the mesh's cells: use fewer, or refine the mesh"
            raise InputError(cause, ("levels", "blocks"))
        # A vertex between two blocks counts as on the plane between them, however crooked their border.
        places = np.clip(places, last, first + 1)
        places = np.where(np.abs(places - places.round()) < ROUNDING, places.round(), places)

        _, examples, owners = np.unique(
            np.ravel_multi_index(tuple(homes.T), counts), return_index=True, return_inverse=True
        )
        self.of_cells: Ints = owners
        parities = np.array(list(np.ndindex((2,) * mesh.dimension)))
        corners = homes[examples, None] + (homes[examples, None] + parities) % 2
        numbers = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), tuple(sizes + 1))
        self.corners: Ints = np.unique(numbers, return_inverse=True)[1].reshape(numbers.shape)
        """(blocks, colours): coarse nodes."""
        self.nodes = int(self.corners.max()) + 1
        self.hats: Floats = np.abs(1 - (places + parities[:, None]) % 2).prod(axis=2)
        """(colours, vertices): the sum of that colour's multilinear functions."""
        self.on_sides: Bools = (places == places.round()).any(axis=1)
        """Which vertices lie on the sides of blocks."""

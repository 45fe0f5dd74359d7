"""A well's capture zone in each sample of a batch, by a particle from the centre of every cell."""

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import Lanes
from mlmcuq.config.errors import Key, RunError, dotted
from mlmcuq.flow.particles.tracking import CIRCLING, NO_FLOW, cells_of, flow_arguments
from mlmcuq.flow.reading.gathering import vertex_volumes
from mlmcuq.flow.state import State
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.kernels.calling import function
from mlmcuq.meshes.mesh import position
from mlmcuq.meshes.topology import cell_volumes

MOST_STALLED = 0.01
"""The share of the domain from which a sample's particles may stall, and so count as not captured."""


class CaptureZone:
    """At each vertex, the share of the water in the cells round it that reaches the well in time."""

    def __init__(self, system: System, well: str, within: float | None, key: Key) -> None:
        mesh, shape, self._key = system.mesh, system.mesh.shape, key
        self._cells, self._size, self._centres = cells_of(system), system.size, system.points[:, 0]
        self._within = within or np.inf
        self._well = self._cells.wells.index(well)
        self._parts = self._cells.parts[[self._well]].toarray()[0]
        self._centre = np.full(len(shape.facets), 1 / len(shape.corners) if shape.simplex else 0.5)
        volumes, corners = cell_volumes(mesh), len(shape.corners)
        cells, vertices = np.repeat(np.arange(len(volumes)), corners), mesh.cells.ravel()
        shares = volumes[cells] / corners / vertex_volumes(mesh, volumes)[vertices]
        self._to_vertices = LaneMatrix(sp.csr_array((shares, (vertices, cells))))
        self._shares = volumes / volumes.sum()

    def __call__(self, state: State) -> Lanes:
        count = len(self._parts)
        taken = kernels.empty(len(state.solution), count)
        fates, room = np.empty(taken.shape, np.uint8), (np.empty(count), np.empty(count, np.int64))
        with flow_arguments(self._cells, state, self._size, count, self._well) as flow:
            function("track_all", "piippppppppidppppp")(
                *(*flow, self._centre.ctypes.data, self._well, self._within),
                *(part.ctypes.data for part in (self._parts, *room, taken, fates)),
            )
        stalled = (fates == NO_FLOW) | (fates == CIRCLING)
        if stalled.any() and (shares := self._shares @ stalled).max() > MOST_STALLED:
            block, lane = np.unravel_index(shares.argmax(), shares.shape)
            start = self._centres[stalled[block, :, lane].argmax()]
            raise RunError(
                f"{dotted(self._key)}: in a sample on {count:,} cells, the particles from {shares.max():.0%} "
                f"of the domain stall, as does that from {position(start)}: the flows on their way do not "
                "balance, or circle in an eddy that this mesh makes. Use a finer mesh, or model.kind darcy."
            )
        return self._to_vertices @ taken

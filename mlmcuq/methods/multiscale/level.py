"""A level of multiscale functions, as far as planning needs it: sizes, time and memory."""

import math
from dataclasses import dataclass

from mlmcuq.meshes.levels import Level


@dataclass(frozen=True, kw_only=True)
class BasisLevel(Level):
    """The meshes, cells and spacing are those of the fine grid, on which the coefficient is taken."""

    blocks: tuple[int, ...]
    size: int
    """Functions for each coarse node."""
    coarse_nodes: int

    @property
    def dofs(self) -> int:
        return self.coarse_nodes * self.size

    @property
    def slots(self) -> float:
        """Fine nodes, counted once for each block that they touch."""
        dimension, blocks = self.shape.dimension, math.prod(self.blocks)
        return blocks * ((self.nodes / blocks) ** (1 / dimension) + 1) ** dimension

    def seconds(self, offline_size: int | None) -> float:
        """One solve, on the scale of `solve_cost`. The online space has an `offline_size`."""
        dimension, colours = self.shape.dimension, 2**self.shape.dimension
        width = colours * self.size
        products = self.slots * (8 + 0.055 * width * (width / 2 + 3**dimension + 12))
        total = products + 0.05 * self._factor_work + math.prod(self.blocks) * width**2
        if offline_size:
            total += self.slots * colours * (40 + 5 * self.size + 0.08 * offline_size**2)
            total += 200 * self.coarse_nodes * offline_size**2
        return 1e-9 * total

    def bytes(self, offline_size: int | None) -> float:
        colours = 2**self.shape.dimension
        width = colours * self.size
        entries = 100 * math.prod(self.blocks) * width**2 + 64 * (self._factor_work * self.dofs) ** 0.5
        online = 200 * self.slots * width + 400 * self.coarse_nodes * offline_size**2 if offline_size else 0
        return 40 * self.slots * width + entries + online

    def shared_bytes(self, offline_size: int, snapshots: int) -> float:
        """For the offline space, and the local problems that give it."""
        colours = 2**self.shape.dimension
        local = max(colours * self.slots / math.prod(self.blocks), min(colours * self.slots, 2**14))
        return self.slots * colours * (150 + 30 * offline_size) + local * (8000 + 24 * snapshots)

    @property
    def _factor_work(self) -> float:
        """Multiplications under nested dissection, which the largest separator rules."""
        separator = self.dofs / (max(self.blocks) + 1)
        return 3 * separator**3 * (max(self.blocks) + 1) / (sorted(self.blocks)[-2] + 1)

"""What a transient flow asks of each level: its steps, their cost, and cells that resolve early times."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.parts import QuantitySection
from mlmcuq.core.costs import VECTOR_BYTES, Cost, rank_share
from mlmcuq.flow.data import cell_values
from mlmcuq.flow.solving.schedule import Stretch, schedule
from mlmcuq.flow.system import System
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.solvers.choice import CHOLESKY_FILL, CHOLESKY_SIZE

FEWEST_STEPS, MOST_STEPS = 4, 16
"""Unless the config says. With n steps the relative error is about 1 / (4 n²)."""
SUBSTITUTION = 0.25
"""The cost of a step with a kept factor, as a share of a steady solve's."""
AT_WELLS = ("head", "drawdown")
"""Maps of these show what happens at every well."""


class Timing:
    def __init__(
        self, section: Any, quantities: Mapping[str, QuantitySection], levels: Sequence[Level]
    ) -> None:
        """The levels start from the config's mesh, whether or not a run uses that."""
        self._quantities, self._levels, first = quantities, levels, levels[0]
        self.times = {time for quantity in quantities.values() if isinstance(time := quantity.time, float)}
        self._storage = section.storage
        self._changes = {time for well in section.wells.values() for time, _ in well.steps}
        across = first.cells ** (1 / first.shape.dimension)
        self._steps = section.time_steps or int(np.clip(across / 4, FEWEST_STEPS, MOST_STEPS))

    def stretches(self, level: Level) -> list[Stretch]:
        """The steps shrink with the cells, so that the levels' corrections show both errors.

        They are at least halved, even where a listed mesh is finer in places only.
        """
        index = self._levels.index(level) if level in self._levels else 0
        return schedule(self.times, self._changes, self._steps, max(_finer(self._levels[0], level), 2**index))

    def cost(self, level: Level, ranks: int, steady: Cost) -> Cost:
        stretches = self.stretches(level)
        steps, matrices = sum(len(part.reaches) for part in stretches), {part.implicit for part in stretches}
        direct = ranks == 1 and level.nodes <= CHOLESKY_SIZE[level.shape.dimension]
        solves = 1 + (len(matrices) + SUBSTITUTION * steps if direct else steps)
        kept = level.nodes * (10 + 3 * len(self.times)) + direct * 2 * min(100 * level.nodes, CHOLESKY_FILL)
        return Cost(solves * steady.seconds, steady.bytes + rank_share(VECTOR_BYTES * kept, ranks))

    def notes(self, first: Level) -> list[str]:
        steps = sum(len(part.reaches) for part in self.stretches(first))
        return [f"The flow runs to time {max(self.times):g}, in {steps:,} steps on level 0."]

    def resolutions(
        self, system: System, median: float, levels: Sequence[Level]
    ) -> Iterator[tuple[int, str]]:
        """Where coarse levels give far too small a change of head, and so corrections that look harmless.

        The system is that of the first level.
        """
        mesh, key = system.mesh, ("model", "storage")
        storage = cell_values(mesh, self._storage, key, system.points, "positive").mean(axis=(1, 2))
        shrinking = np.array([_finer(levels[0], level) for level in levels])
        yield self._at_contacts(system, median, storage, shrinking)
        for well_name, well in system.wells.items():
            cells = well.spots.cells
            width = np.ptp(mesh.points[mesh.cells[cells]], axis=1)[:, :2].max()
            diffusivity = (
                median * np.abs(well.shares) @ (system.horizontal_coefficient(cells) / storage[cells])
            )
            for name, quantity in self._quantities.items():
                time = quantity.time or max(self.times)
                if not (elapsed := [time - begin for begin, _ in well.steps if begin < time]):
                    continue
                if at := getattr(quantity, "at", None):
                    at = at if len(at) == mesh.dimension else [at["xyz".index(axis)] for axis in mesh.axes]
                    distance = np.linalg.norm((well.spots.positions - at)[:, :2], axis=1).min()
                elif (
                    getattr(quantity, "well", None) == well_name or getattr(quantity, "of", None) in AT_WELLS
                ):
                    distance = 0.0
                else:
                    continue
                needed = max(np.sqrt(4 * diffusivity * min(elapsed)), distance / 3)
                cause = (
                    f"{name} is read so soon after the well {well_name} starts or changes that it needs "
                    f"cells under {needed:.2g} wide there "
                    "(refine the mesh round the well, or ask for a later time)"
                )
                yield int((width / shrinking > needed).sum()), cause

    def _at_contacts(
        self, system: System, median: float, storage: Floats, shrinking: Floats
    ) -> tuple[int, str]:
        """A tight cell gives up water from a thin skin at first, but its nodes hold that of half the cell.

        The excess must not outweigh what the aquifer beside it truly yields.
        """
        starts = {0.0, *self._changes}
        soonest = min(time - start for time in self.times for start in starts if start < time)
        held, used = storage * cell_volumes(system.mesh), system.nodes >= 0
        skins = np.sqrt(soonest * median * np.einsum("cqii->c", system.tensors) / held)  # in cells
        needed = 0
        for index, finer in enumerate(shrinking):
            quick, reached = skins * finer >= 1, np.zeros(system.size + 1, dtype=bool)
            reached[system.nodes[quick]] = True
            tight = ~quick & (reached[system.nodes] & used).any(axis=1)
            excess = held[tight] @ (1 / finer - skins[tight]) / 2
            if excess > held[quick].sum() + held[tight] @ skins[tight]:
                needed = index + 1
        return needed, (
            "model.storage: tight layers yield water from a skin far thinner than their cells at first "
            "(give them thinner cells where they meet the aquifer, or ask for a later time)"
        )


def _finer(first: Level, level: Level) -> float:
    return float(np.exp2(np.log2(first.spacing / level.spacing).mean()))

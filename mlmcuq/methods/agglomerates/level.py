"""A level of agglomerates, as far as planning needs it: sizes, time and memory."""

from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.agglomerates.agglomeration import Agglomeration

WIDTHS = {2: 12, 3: 36}
"""About how many unknowns an agglomerate holds."""
BYTES_PER_ENTRY = 70


@dataclass(frozen=True, kw_only=True)
class CoarseLevel(Level):
    """The meshes, refinements and degree are those of the mesh that it coarsens."""

    count: int
    unknowns: int
    entries: int
    """In the agglomerates' own matrices."""

    @classmethod
    def of(cls, finest: Level, widths: Ints, unknowns: int) -> "CoarseLevel":
        """From how many unknowns each agglomerate holds."""
        return cls.sized(finest, len(widths), unknowns, int(np.square(widths + 2.0).sum()))

    @classmethod
    def sized(cls, finest: Level, count: int, unknowns: int, entries: int) -> "CoarseLevel":
        parts = finest.meshes, finest.refinements, finest.degree, finest.mixed
        return cls(*parts, count=count, unknowns=unknowns, entries=entries)

    @classmethod
    def unrefined(cls, finest: Level, depth: int) -> "CoarseLevel":
        """With so many refinements undone, at its largest: a face has a flux for each target."""
        dimension = finest.shape.dimension
        count = finest.cells >> dimension * depth
        width = len(finest.shape.facets) * min(dimension + 1, 1 << (dimension - 1) * depth)
        return cls.sized(finest, count, count * width // 2, count * (width + 2) ** 2)

    @classmethod
    def foreseen(cls, finest: Level, agglomeration: Agglomeration, depth: int) -> "CoarseLevel":
        """Before its spaces are built. A crooked face has a flux for each axis."""
        graph, dimension = agglomeration.graphs[depth], finest.shape.dimension
        if not finest.mixed:
            return cls.nominal(finest, graph.shape[0])
        widths = graph.minimum(dimension).sum(axis=1)
        return cls.of(finest, widths, int(widths.sum()) // 2)

    @classmethod
    def nominal(cls, finest: Level, count: int) -> "CoarseLevel":
        """Before there are agglomerates."""
        width = WIDTHS[finest.shape.dimension]
        widths = np.full(count, min(width, 3 * (count - 1) if finest.mixed else count))
        return cls.of(finest, widths, int(widths.sum()) // 2 if finest.mixed else count)

    @property
    def cells(self) -> int:
        return self.count

    @property
    def nodes(self) -> int:
        return self.unknowns

    @property
    def ratio(self) -> float:
        """The mesh's cells in each agglomerate."""
        return super().cells / self.count

    @property
    def spacing(self) -> Floats:
        return super().spacing * self.degree * self.ratio ** (1 / self.shape.dimension)

    @property
    def seconds(self) -> float:
        """One solve, on the scale of `solve_cost`. Per entry, it grows until multigrid takes over."""
        if self.shape.dimension == 2:
            growth = 0.6 * min(self.unknowns, 50_000) ** 0.25
        else:  # continuous elements have many more entries for each unknown, and assembly is quick
            growth = 0.12 * min(self.unknowns / (1 if self.mixed else 10), 1_000) ** 0.7
        return 1e-9 * (self.entries * (0.5 + growth) + 50)

    @property
    def bytes(self) -> float:
        return float(BYTES_PER_ENTRY * self.entries)

"""A fixed set of shapes over the parameters' range, on which expressions are examined before any sampling."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config import expressions
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.shapes import Shape
from mlmcuq.methods.cut_cells.background import Background
from mlmcuq.methods.cut_cells.section import Geometry
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.resolution.features import BASELINE, Features, features
from mlmcuq.resolution.parts import Parts
from mlmcuq.resolution.stakes import Stakes

SHAPES = 32
FEWEST = 3
"""What fewer of the shapes have is left to the samples to show."""
MOST_CELLS = 1_000
"""A finer grid is examined as the refinement of a coarser one."""


@dataclass(frozen=True, eq=False)
class Trials:
    """An expression on a copy of a grid, or of one of its sides, for each shape."""

    text: str
    shapes: Shapes
    shape: Shape
    points: Floats
    cells: Ints
    coarsened: int
    """How often this grid is halved to give the first mesh."""

    @classmethod
    def of(
        cls, text: str, geometry: Geometry, level: Level, side: int | None = None, within: str = "0"
    ) -> "Trials":
        """There is one shape only, unless the text, or a test of where it holds, is random."""
        grid, coarsened = Background.of(Level(level.meshes, 0, 1)), 0
        while grid.cells > MOST_CELLS and not any(count % 2 for count in grid.counts):
            grid, coarsened = replace(grid, counts=tuple(n // 2 for n in grid.counts)), coarsened + 1
        mesh = grid_mesh(grid.cube, grid.ticks)
        shape, cells = mesh.shape, mesh.cells
        if side is not None:
            shape, cells = shape.facet, cells[:, shape.facets[side]]
            cells = cells[mesh.points[cells[:, 0], side // 2] == grid.ticks[side // 2][-(side % 2)]]
        count = (
            np.clip(100 * MOST_CELLS // len(cells), FEWEST, SHAPES)
            if is_random(f"({text}) * ({within})", geometry)
            else 1
        )
        cells = (cells + len(mesh.points) * np.arange(count)[:, None, None]).reshape(-1, cells.shape[1])
        shapes = Shapes.trial(geometry, grid.dimension, int(count))
        return cls(text, shapes, shape, np.tile(mesh.points, (count, 1)), cells, coarsened)

    @functools.cached_property
    def parts(self) -> Parts:
        return Parts.of(self.shape, self.points[self.cells])

    def datum(self, position: Sequence[Any], cells: Ints) -> Any:
        return self.shapes.unchecked(self.text, position, cells // (len(self.cells) // len(self.shapes)))

    def features(self, stakes: Stakes, most: int) -> Features:
        """Those of the shapes as a whole, in halvings of the first mesh.

        A gap that may be of any width is too narrow for some shapes on every level. But their number halves
        with the cells, which corrections show. So cells are too wide while that number fails to fall.
        """
        count, most = len(self.shapes), most + self.coarsened
        found = features(self.datum, self.shape, self.points, self.cells, stakes, most, count)
        hiding = [int((found.halvings > halved).sum()) for halved in range(found.halvings.max())]
        needed = 0
        for halved in range(BASELINE, len(hiding)):
            if hiding[halved] >= min(FEWEST, count) and hiding[halved] > 0.6 * hiding[halved - BASELINE]:
                needed = halved + 1
        return Features(np.array([needed - self.coarsened]), found.places[[found.halvings.argmax()]])


def is_random(text: str, geometry: Geometry) -> bool:
    return bool(expressions.names_in(text) & {*geometry.parameters, "popcorn"})

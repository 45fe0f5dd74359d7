"""A model's cells. Nodes count all of them, layer by layer, and cells count the active ones alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Grid:
    kind: str
    """dis, disv or disu. The last counts as one layer."""
    shape: tuple[int, ...]
    """How far each of the numbers that name a cell runs."""
    vertices: Floats
    """(vertices, 2), in the model's own axes."""
    outlines: Ints
    """(columns, most vertices): each column's, clockwise. A shorter one repeats its first."""
    middles: Floats
    """(columns, 2)."""
    top: Floats
    """(layers, columns), as are the next two."""
    bottom: Floats
    domain: Ints
    origin: tuple[float, float]
    angle: float
    placed: bool = True
    """Whether the files say where the cells are."""

    @classmethod
    def of(cls, package: Any) -> "Grid":
        """From FloPy's discretisation package."""
        kind, placed = package.package_type, True
        if kind == "dis":
            shape = tuple(int(size.get_data()) for size in (package.nlay, package.nrow, package.ncol))
            plan = _rectangles(package.delr.array, package.delc.array)
        else:
            sizes = (package.nlay, package.ncpl) if kind == "disv" else (package.nodes,)
            shape, placed = tuple(int(size.get_data()) for size in sizes), package.cell2d.has_data()
            plan = _polygons(package) if placed else _rectangles(np.ones(shape[-1]), np.ones(1))
        columns = len(plan[1])
        bottom = (package.bot if kind == "disu" else package.botm).array.reshape(-1, columns).astype(float)
        top = np.vstack([package.top.array.reshape(1, columns), bottom[:-1]])
        domain = package.idomain.array if package.idomain.has_data() else np.ones(bottom.shape, int)
        x, y, angle = (part.get_data() or 0.0 for part in (package.xorigin, package.yorigin, package.angrot))
        return cls(kind, shape, *plan, top, bottom, domain.reshape(bottom.shape), (x, y), angle, placed)

    @property
    def layers(self) -> int:
        return len(self.top)

    @property
    def columns(self) -> int:
        return len(self.outlines)

    @property
    def is_layered(self) -> bool:
        """Whether any cell lies above another."""
        return self.layers > 1 or (
            self.kind == "disu" and len(np.unique(self.middles, axis=0)) < self.columns
        )

    @cached_property
    def nodes(self) -> Ints:
        """Of each cell."""
        return np.flatnonzero(self.domain > 0)

    @cached_property
    def cells(self) -> Ints:
        """Of each node, or −1."""
        cells = np.full(self.domain.size, -1)
        cells[self.nodes] = np.arange(len(self.nodes))
        return cells

    @cached_property
    def areas(self) -> Floats:
        """Of the columns."""
        x, y = np.moveaxis(self.vertices[self.outlines] - self.middles[:, None], -1, 0)
        return np.abs((x * np.roll(y, 1, axis=1) - y * np.roll(x, 1, axis=1)).sum(axis=1)) / 2

    @cached_property
    def centres(self) -> Floats:
        """(cells, 3), on the map."""
        heights = self.active((self.top + self.bottom) / 2)
        return np.column_stack([self.on_map(self.middles)[self.nodes % self.columns], heights])

    def active(self, values: Any) -> Any:
        """From a value for each node to those of the cells."""
        return np.ravel(values)[self.nodes]

    def on_map(self, points: Floats) -> Floats:
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        return points @ np.array([[cos, sin], [-sin, cos]]) + self.origin

    def nodes_of(self, names: Any) -> Ints:
        """From FloPy's names of cells, which count from 0."""
        return np.ravel_multi_index(np.array(list(names), int).reshape(-1, len(self.shape)).T, self.shape)

    def cell_at(self, point: Any) -> int:
        """The one that holds a point on the map, or −1. Without z, the highest that is active."""
        corners = self.on_map(self.vertices)[self.outlines] - point[:2]
        following = np.roll(corners, -1, axis=1)
        crosses = corners[..., 0] * following[..., 1] - corners[..., 1] * following[..., 0]
        dots = (corners * following).sum(axis=-1)
        on_edge = (np.abs(crosses) <= 1e-9 * self.areas[:, None]) & (dots <= 0)
        holds = ((np.abs(np.arctan2(crosses, dots).sum(axis=1)) > np.pi) | on_edge.any(axis=1)) & (
            self.domain > 0
        )
        if len(point) > 2:
            holds &= (self.bottom <= point[2]) & (point[2] <= self.top)
        return int(self.cells[holds.argmax()]) if holds.any() else -1


def _rectangles(widths: Floats, heights: Floats) -> tuple[Floats, Ints, Floats]:
    """The first row is the northern one."""
    x, y = np.append(0, np.cumsum(widths)), heights.sum() - np.append(0, np.cumsum(heights))
    vertices = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    first = np.arange(len(vertices)).reshape(len(y), len(x))[:-1, :-1].reshape(-1, 1)
    outlines = first + np.array([0, 1, len(x) + 1, len(x)])
    return vertices, outlines, vertices[outlines].mean(axis=1)


def _polygons(package: Any) -> tuple[Floats, Ints, Floats]:
    points = np.sort(package.vertices.get_data(), order="iv")
    rows = sorted(package.cell2d.get_data().tolist(), key=lambda row: row[0])
    rings = [[int(vertex) for vertex in row[4 : 4 + row[3]]] for row in rows]
    rings = [ring[:-1] if ring[0] == ring[-1] else ring for ring in rings]
    most = max(map(len, rings))
    outlines = np.array([ring + ring[:1] * (most - len(ring)) for ring in rings])
    middles = np.array([row[1:3] for row in rows], float)
    return np.column_stack([points["xv"], points["yv"]]).astype(float), outlines, middles

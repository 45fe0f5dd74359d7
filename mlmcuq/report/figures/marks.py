"""Wells, boreholes, points and boundaries on a map, with their names."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from mlmcuq.arrays import Floats
from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.raster import plane_axes
from mlmcuq.report.figures.runs import Run
from mlmcuq.store.landmarks import Landmark
from mlmcuq.store.picture import Picture

SYMBOLS = {
    "well": ("o", "black", "well"),
    "point": ("^", "white", "point"),
    "start": ("*", "white", "release"),
    "borehole": ("s", "white", "borehole"),
    "observation": ("D", "white", "observation"),
}
"""By kind, in the order in which names get room: the marker, its fill, and its words in the legend."""
INKS = {"river": "#00c2ff", "drain": "#e69f00"}
MOST_NAMES = 30
"""A kind with more goes without names."""
NEAR = 0.05
"""A vertical section shows what lies within this share of the domain's length from it."""
FONT = 7.5
SIDES = (1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)


def on_plane(run: Run, picture: Picture) -> list[Landmark]:
    """With pieces in the plane's two axes. A plan shows the points of every depth."""
    plane, found = plane_axes(picture), []
    reach = NEAR * np.ptp(picture.points[:, plane[0]])
    for mark in [*run.result.landmarks, *_observations(run, picture)]:
        pieces = mark.pieces
        if picture.dimension == 3 and mark.kind not in SYMBOLS:
            pieces = _cut(pieces, picture.axis, picture.position)
        elif picture.dimension == 3 and picture.axis != 2:
            pieces = pieces[np.abs(pieces[:, 0, picture.axis] - picture.position) <= reach]
        if len(pieces):
            found.append(replace(mark, pieces=pieces[..., plane]))
    return found


def _observations(run: Run, picture: Picture) -> list[Landmark]:
    rows = [row for row in run.result.inference.get("fit", []) if row["at"]]
    names = {tuple(row["at"]): "" if row["name"].startswith("row ") else row["name"] for row in rows}
    return [
        Landmark("observation", name, np.insert(at, picture.axis, [0.0] * (3 - len(at)))[None, None])
        for at, name in names.items()
    ]


def _cut(facets: Floats, axis: int, position: float) -> Floats:
    """The lines along which a plane crosses them."""
    pairs = np.array([*itertools.combinations(range(facets.shape[1]), 2)])
    heights = facets[..., axis] - position
    crossed = (heights[:, pairs[:, 0]] > 0) != (heights[:, pairs[:, 1]] > 0)
    lines = []
    for facet, height, crossing in zip(
        *(part[crossed.any(axis=1)] for part in (facets, heights, crossed)), strict=True
    ):
        first, second = pairs[crossing].T
        shares = height[first] / (height[first] - height[second])
        points = facet[first] + shares[:, None] * (facet[second] - facet[first])
        along = points[:, np.ptp(points, axis=0).argmax()]
        lines.append(points[[along.argmin(), along.argmax()]])
    return np.array(lines).reshape(-1, 2, 3)


def draw(axes: Axes, marks: Sequence[Landmark], inches: tuple[float, float]) -> None:
    """On a map of about that size, whose limits stay as they are."""
    axes.set_autoscale_on(False)
    names, entries = Names(axes, inches), []
    for kind, (marker, fill, words) in SYMBOLS.items():
        if some := [piece for mark in marks if mark.kind == kind for piece in mark.pieces]:
            for ink, width in (("white", 3.0), ("black", 1.4)):
                screens = [piece for piece in some if len(piece) > 1]
                axes.add_collection(LineCollection(screens, colors=ink, linewidths=width))
            tops = np.array([piece[-1] for piece in some])
            edge, size = "white" if fill == "black" else "black", 3 if len(some) > MOST_NAMES else 5.5
            style: dict[str, Any] = {
                "mfc": fill,
                "mec": edge,
                "mew": 0.7,
                "ms": size * (1 + 0.6 * (marker == "*")),
            }
            entries.append((axes.plot(*tops.T, marker, clip_on=False, zorder=5, **style)[0], words))
            names.avoid(tops[:MOST_NAMES])
    counts = Counter(mark.kind for mark in marks)
    named = [mark for mark in marks if mark.name and counts[mark.kind] <= MOST_NAMES]
    for mark in (mark for mark in marks if mark.kind not in SYMBOLS):
        ink = INKS.get(mark.kind, "#222222")
        if mark.pieces.shape[1] == 1:  # the cells of a MODFLOW package
            axes.plot(*mark.pieces[:, 0].T, "s", color=ink, ms=2.2, mew=0)
        else:
            axes.add_collection(
                LineCollection(list(mark.pieces), colors=ink, linewidths=2.2, clip_on=False, zorder=3)
            )
    places: dict[tuple[float, ...], list[str]] = {}
    for mark in (mark for kind in SYMBOLS for mark in named if mark.kind == kind):
        for piece in mark.pieces[:MOST_NAMES]:
            places.setdefault(tuple(piece[-1]), []).append(mark.name)
    for place, texts in places.items():
        names.write(", ".join(dict.fromkeys(texts)), np.array([place]))
    for mark in (mark for mark in named if mark.kind not in SYMBOLS):
        middles = mark.pieces.mean(axis=1)
        middles = middles[np.argsort(np.linalg.norm(middles - middles.mean(axis=0), axis=1), kind="stable")]
        text = mark.name + f" ({mark.kind})" * (mark.kind not in ("boundary", mark.name.lower()))
        across, up = np.ptp(names.in_points(mark.pieces.reshape(-1, 2)), axis=0)
        names.write(text, middles[:: 1 + len(middles) // 12], upright=up > 2 * across, style="italic")
    canvas.legend(axes, entries)


class Names:
    """Each goes where it is inside the map and covers no mark and no other name, or else is left out."""

    def __init__(self, axes: Axes, inches: tuple[float, float]) -> None:
        self._axes, self._size = axes, 72 * np.array(inches)
        self._low, self._high = np.transpose([axes.get_xlim(), axes.get_ylim()])
        self._taken: list[Floats] = []

    def in_points(self, places: Floats) -> Floats:
        return (places - self._low) / (self._high - self._low) * self._size

    def avoid(self, places: Floats) -> None:
        self._taken += [np.array([middle - 2.5, middle + 2.5]) for middle in self.in_points(places)]

    def write(self, text: str, places: Floats, upright: bool = False, style: str = "normal") -> None:
        """Beside the first of those places that has room."""
        text = canvas.label(text)
        half = np.array([0.29 * FONT * len(text) + 1, 0.62 * FONT])[:: -1 if upright else 1]
        sides = SIDES if style == "normal" else SIDES[::-1]  # a boundary's name is best at its middle
        for place, side in itertools.product(places, sides):
            offset = np.array(side) * (half + (2.6 if all(side) else 4))
            box = self.in_points(place) + offset + [-half, half]
            inside = (box[0] >= -2).all() and (box[1] <= self._size + 2).all()
            if inside and not any(
                (box[0] < other[1]).all() and (other[0] < box[1]).all() for other in self._taken
            ):
                self._taken.append(box)
                self._axes.annotate(
                    text,
                    tuple(place),
                    tuple(offset),
                    textcoords="offset points",
                    annotation_clip=False,
                    ha="center",
                    va="center",
                    rotation=90 * upright,
                    fontsize=FONT,
                    fontstyle=style,
                    bbox={"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.8, "linewidth": 0},
                    zorder=4,
                ).set_in_layout(False)
                return

"""Values on a plane through a mesh: the small realisation that a result keeps for its report."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints

THIN = 1.5
"""A 3D mesh is cut across an axis that is at most so many times as long as its shortest."""


@dataclass(frozen=True, eq=False)
class Picture:
    points: Floats
    """(points, 3)."""
    cells: Ints
    """(cells, vertices per cell), in reference order: all of a 2D mesh, or those that the plane cuts."""
    dimension: int
    axis: int
    position: float
    """The plane lies across that axis, there."""
    mesh_cells: int
    at_points: dict[str, Floats]
    on_cells: dict[str, Floats]
    vertical: "Picture | None" = None
    """If this is a plan of a 3D mesh, a section through it."""


def section(
    points: Floats,
    cells: Ints,
    dimension: int,
    at_points: Mapping[str, Floats],
    on_cells: Mapping[str, Floats],
    through: Floats | None = None,
) -> Picture:
    """A 2D mesh whole, or a 3D one on a plane that lies along the slope of the first values.

    If that plane is level, there is a vertical one too. It passes `through` that point, or else the middle.
    """
    extents = np.ptp(points, axis=0)
    if dimension == 2:
        axis = int(extents.argmin())
        return _of_cells(
            points, cells, np.arange(len(cells)), 2, axis, float(points[0, axis]), at_points, on_cells
        )
    first = next(iter({**at_points, **on_cells}.values()))
    flattest = partial(_flattest, points if at_points else points[cells].mean(axis=1), first, extents)

    def across(axis: int) -> Picture:
        heights, middle = points[cells, axis], points[:, axis].min() + extents[axis] / 2
        # Through a cell's centre, since the very middle may be a hole, or a face between cells.
        centres, low, high = heights.mean(axis=1), heights.min(axis=1), heights.max(axis=1)
        position = float(centres[np.abs(centres - middle).argmin()])
        if through is not None and axis != 2 and ((low <= through[axis]) & (through[axis] < high)).any():
            position = float(through[axis])
        kept = np.flatnonzero((low <= position) & (position < high))
        return _of_cells(points, cells, kept, 3, axis, position, at_points, on_cells)

    picture = across(flattest(3))
    return replace(picture, vertical=across(flattest(2))) if picture.axis == 2 else picture


def _of_cells(
    points: Floats,
    cells: Ints,
    kept: Ints,
    dimension: int,
    axis: int,
    position: float,
    at_points: Mapping[str, Floats],
    on_cells: Mapping[str, Floats],
) -> Picture:
    used, renumbered = np.unique(cells[kept], return_inverse=True)
    return Picture(
        points[used],
        renumbered.reshape(len(kept), -1),
        dimension,
        axis,
        position,
        len(cells),
        {name: values[used] for name, values in at_points.items()},
        {name: values[kept] for name, values in on_cells.items()},
    )


def write_picture(file: Any, picture: Picture | None) -> None:
    if not picture:
        return
    group = file.create_group("picture")
    group.attrs.update(
        {name: getattr(picture, name) for name in ("dimension", "axis", "position", "mesh_cells")}
    )
    arrays = {"points": picture.points, "cells": picture.cells.astype(np.int32)}
    for place in ("at_points", "on_cells"):
        group.create_group(place)
        arrays |= {f"{place}/{name}": values for name, values in getattr(picture, place).items()}
    for name, values in arrays.items():
        group.create_dataset(name, data=values, shuffle=True, compression="gzip", compression_opts=1)
    write_picture(group, picture.vertical)


def read_picture(file: Any) -> Picture | None:
    if (group := file.get("picture")) is None:
        return None
    at_points, on_cells = (
        {name: values[()] for name, values in group[place].items()} for place in ("at_points", "on_cells")
    )
    dimension, axis, count = (int(group.attrs[name]) for name in ("dimension", "axis", "mesh_cells"))
    position = float(group.attrs["position"])
    return Picture(
        group["points"][()],
        group["cells"][()],
        dimension,
        axis,
        position,
        count,
        at_points,
        on_cells,
        read_picture(group),
    )


def _flattest(places: Floats, values: Floats, extents: Floats, axes: int) -> int:
    """Of the thin ones among the first `axes`, that along which the values change least, or the last."""
    scaled = (places - places.mean(axis=0)) / extents
    slopes = np.abs(np.linalg.lstsq(scaled, values - values.mean())[0])
    thin = np.flatnonzero(extents[:axes] <= THIN * extents[:axes].min())
    return int(thin[slopes[thin] <= slopes[thin].min() + 0.25 * np.ptp(values)][-1])

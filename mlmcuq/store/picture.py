"""Values on a plane through a mesh: the small realisation that a result keeps for its report."""

from collections.abc import Mapping
from dataclasses import dataclass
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


def section(
    points: Floats,
    cells: Ints,
    dimension: int,
    at_points: Mapping[str, Floats],
    on_cells: Mapping[str, Floats],
) -> Picture:
    """A 2D mesh whole, or a 3D one on a middle plane that lies along the slope of the first values."""
    extents, kept = np.ptp(points, axis=0), np.arange(len(cells))
    axis = int(extents.argmin())
    position = float(points[0, axis])
    if dimension == 3:
        first = next(iter({**at_points, **on_cells}.values()))
        axis = _flattest(points if at_points else points[cells].mean(axis=1), first, extents)
        heights, middle = points[cells, axis], points[:, axis].min() + extents[axis] / 2
        # Through a cell's centre, since the very middle may be a hole, or a face between cells.
        centres = heights.mean(axis=1)
        position = float(centres[np.abs(centres - middle).argmin()])
        kept = np.flatnonzero((heights.min(axis=1) <= position) & (position < heights.max(axis=1)))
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


def read_picture(file: Any) -> Picture | None:
    if (group := file.get("picture")) is None:
        return None
    at_points, on_cells = (
        {name: values[()] for name, values in group[place].items()} for place in ("at_points", "on_cells")
    )
    dimension, axis, count = (int(group.attrs[name]) for name in ("dimension", "axis", "mesh_cells"))
    position = float(group.attrs["position"])
    return Picture(
        group["points"][()], group["cells"][()], dimension, axis, position, count, at_points, on_cells
    )


def _flattest(places: Floats, values: Floats, extents: Floats) -> int:
    """Of the thin axes, that along which the values change least; z if they change along none."""
    scaled = (places - places.mean(axis=0)) / extents
    slopes = np.abs(np.linalg.lstsq(scaled, values - values.mean())[0])
    thin = np.flatnonzero(extents <= THIN * extents.min())
    return int(thin[slopes[thin] <= slopes[thin].min() + 0.25 * np.ptp(values)][-1])

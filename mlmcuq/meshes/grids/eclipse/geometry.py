"""Where a deck's cells lie: by pillars and corners (COORD, ZCORN), or by sizes (DX, DY, DZ, TOPS)."""

import math
from collections.abc import Mapping

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.eclipse.keywords import Items
from mlmcuq.meshes.grids.eclipse.properties import Properties
from mlmcuq.meshes.grids.frames import CROOKED, Axis, Frame, frame_of_nodes
from mlmcuq.meshes.grids.grid import Caveat, Cells, times
from mlmcuq.meshes.grids.passage import Passage, read_runs
from mlmcuq.meshes.grids.separators import with_spaces

VECTORS = ("COORD", "ZCORN", "DXV", "DYV", "DZV", "DEPTHZ", "MAPAXES")
METRES = {"METRES": 1.0, "FEET": 0.3048, "CM": 0.01}


def geometry(
    properties: Properties, vectors: Mapping[str, Passage], units: Mapping[str, Items], layer: int | None
) -> tuple[tuple[Frame, ...], list[Caveat]]:
    """The frames of the map and of the deck itself, and what keeps the cells from being boxes."""
    shape, caveats = properties.shape, list[Caveat]()
    try:
        arrays = properties.sizes() | {name: _array(name, text, shape) for name, text in vectors.items()}
        active = properties.active().reshape(shape, order="F")
        if layer:
            active = active & (np.arange(shape[2]) == layer - 1)
        vertical = _layers(arrays, active, caveats)
        if "COORD" in arrays:
            nodes, (top, bottom) = arrays["COORD"][..., 0, :2], np.moveaxis(arrays["COORD"][..., :2], 2, 0)
            local = frame_of_nodes(nodes, vertical)
            narrowest = min(np.abs(np.diff(axis.marks)).min() for axis in local.axes[:2] if axis)
            if not local.obstacle and np.abs(bottom - top).max() > CROOKED * narrowest:
                caveats.append(Caveat("the pillars of COORD lean", refuses=True))
        else:
            x, y = (_lengths(arrays, axis, shape, caveats) for axis in (0, 1))
            local = Frame((x, y, vertical))
            if not x or not y:
                return (local,), caveats
            nodes = np.stack(np.meshgrid(x.marks, y.marks, indexing="ij"), axis=-1)
        if "MAPAXES" not in arrays or units.get("GRIDUNIT", [])[1:2] == ["MAP"]:
            return (local,), caveats
        mapped = _on_map(nodes, arrays["MAPAXES"], units)
        if mapped is None or np.array_equal(mapped, nodes):
            return (local,), caveats
        return (frame_of_nodes(mapped, vertical), local), caveats
    except InputError as error:
        return (Frame(),), [Caveat(f"the geometry cannot be read ({error.cause.rstrip('.')})", refuses=True)]


def _array(name: str, passage: Passage, shape: Cells) -> Floats:
    """With the axes i, j, k first."""
    nx, ny, nz = shape
    written, order = {
        "COORD": ((ny + 1, nx + 1, 2, 3), (1, 0, 2, 3)),
        "ZCORN": ((nz, 2, ny, 2, nx, 2), (4, 2, 0, 1, 5, 3)),  # then top or bottom, and the side in i and j
        "DEPTHZ": ((1, 1, (nx + 1) * (ny + 1)), (0, 1, 2)),
        "DXV": ((nx, 1, 1), (0, 1, 2)),
        "DYV": ((1, ny, 1), (0, 1, 2)),
        "DZV": ((1, 1, nz), (0, 1, 2)),
        "MAPAXES": ((3, 2), (0, 1)),
    }[name]
    runs, place = read_runs(with_spaces(passage)[0], lambda _: name), f"line {passage.first_line}, {name}"
    if runs.total != (needed := math.prod(written)):
        raise InputError(f"{place}: found {runs.total:,} values, but {times(shape)} cells need {needed:,}")
    if not np.isfinite(runs.values).all():
        raise InputError(f"{place}: a value is not finite")
    return runs.expanded().reshape(written).transpose(order)


def _sizes(arrays: Mapping[str, Floats], axis: int, shape: Cells) -> Floats | None:
    """(nx, ny, nz). A layer that is not given repeats the one above."""
    name = f"D{'XYZ'[axis]}"
    if (given := arrays.get(name, arrays.get(f"{name}V"))) is None:
        return None
    sizes = np.array(np.broadcast_to(given, shape))
    for k in range(1, shape[2]):
        np.copyto(sizes[..., k], sizes[..., k - 1], where=np.isnan(sizes[..., k]))
    if not ((sizes >= 0) & np.isfinite(sizes)).all() or not sizes.any():
        raise InputError(f"{name} is missing or negative in some cells")
    return sizes


def _lengths(arrays: Mapping[str, Floats], axis: int, shape: Cells, caveats: list[Caveat]) -> Axis | None:
    if (sizes := _sizes(arrays, axis, shape)) is None:
        return None
    rows = np.moveaxis(sizes, axis, 0).reshape(shape[axis], -1)
    if (np.ptp(rows, axis=1) > CROOKED * rows.max(axis=1)).any():
        caveats.append(
            Caveat(f"D{'XY'[axis]} varies across its own axis, so the cells do not line up", refuses=True)
        )
    return Axis(np.append(0, np.median(rows, axis=1).cumsum()), "lengths")


def _depths(arrays: Mapping[str, Floats], shape: Cells) -> Floats | None:
    """Of each cell's top and bottom, as (nx, ny, nz, 2, corners)."""
    if "ZCORN" in arrays:
        return arrays["ZCORN"].reshape(*shape, 2, 4)
    if (thickness := _sizes(arrays, 2, shape)) is None:
        return None
    tops = np.array(arrays.get("TOPS", np.full(shape, np.nan)))
    if "TOPS" not in arrays:
        tops[..., 0] = arrays["DEPTHZ"].mean() if "DEPTHZ" in arrays else 0
    for k in range(1, shape[2]):
        np.copyto(tops[..., k], tops[..., k - 1] + thickness[..., k - 1], where=np.isnan(tops[..., k]))
    if not np.isfinite(tops).all():
        raise InputError("TOPS is missing in some cells")
    return np.stack([tops, tops + thickness], axis=-1)[..., None]


def _layers(arrays: Mapping[str, Floats], active: Bools, caveats: list[Caveat]) -> Axis | None:
    if (depths := _depths(arrays, active.shape)) is None:
        return None
    # Exporters write anything in inactive cells.
    layers = [
        depths[:, :, k][cells if cells.any() else ~cells] for k, cells in enumerate(active.transpose(2, 0, 1))
    ]
    tops, bottoms = np.array([np.median(layer, axis=(0, 2)) for layer in layers]).T
    thickness = np.abs(bottoms - tops)
    slack = CROOKED * thickness[thickness > 0].min(initial=np.ptp(depths))
    used = [layer for layer, cells in zip(layers, active.any(axis=(0, 1)), strict=True) if cells]

    if "ZCORN" in arrays and (throw := _throw(arrays["ZCORN"], active)) > slack:
        caveats.append(Caveat(f"ZCORN has faults, with a throw of up to {throw:.3g}", refuses=True))
    relief = max([np.ptp(layer, axis=(0, 2)).max() for layer in used] + [np.ptp(arrays.get("DEPTHZ", 0))])
    if relief > slack:
        clause = f"the layers are not level: the depth of one varies by {relief:.3g}"
        caveats.append(Caveat(clause, "z", refuses=True))
    elif (np.abs(tops[1:] - bottoms[:-1]) > slack).any():
        caveats.append(Caveat("the layers have gaps between them, or overlap", "z", refuses=True))
    if used and np.ptp(heights := np.diff(used[0].mean(axis=2))) > CROOKED * np.abs(heights).max():
        text = f"The layer's thickness runs from {heights.min():.3g} to {heights.max():.3g}"
        caveats.append(Caveat(f"{text}, but a mesh in plan view takes it as constant.", unless="z"))
    known = {"ZCORN", "TOPS", "DEPTHZ"} & arrays.keys()
    return Axis(np.append(tops, bottoms[-1]), "ends" if known else "lengths", depth=True)


def _throw(corners: Floats, active: Bools) -> float:
    """The largest step between the corners that two active neighbours share."""
    along_i = np.abs(corners[1:, ..., 0, :] - corners[:-1, ..., 1, :])[active[1:] & active[:-1]]
    along_j = np.abs(corners[:, 1:, ..., 0] - corners[:, :-1, ..., 1])[active[:, 1:] & active[:, :-1]]
    return float(max(along_i.max(initial=0), along_j.max(initial=0)))


def _on_map(nodes: Floats, map_axes: Floats, units: Mapping[str, Items]) -> Floats | None:
    """MAPAXES gives a point on the y axis, the origin, and a point on the x axis. Some exports leave it 0."""
    directions = map_axes[[2, 0]] - map_axes[1]
    if not (lengths := np.hypot(*directions.T)).all():
        return None
    grid, map_unit = (METRES.get([*units.get(name, []), ""][0] or "") for name in ("GRIDUNIT", "MAPUNITS"))
    scale = grid / map_unit if grid and map_unit else 1
    return map_axes[1] + scale * nodes @ (directions / lengths[:, None])

"""GeoTIFF and Surfer rasters, which GDAL reads through rasterio."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.installation import pip_command
from mlmcuq.meshes.grids.frames import Axis, Frame, frame_of_nodes
from mlmcuq.meshes.grids.grid import Grid, arrange, cell_name, refuse_other_size
from mlmcuq.meshes.grids.values import permeabilities, refuse_other_logarithm

DRIVERS = dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "GTiff")
DRIVERS |= {b"DSAA": "GSAG", b"DSBB": "GSBG", b"DSRB": "GS7BG"}
"""By a file's first four bytes."""


def parse_raster(path: Path, start: bytes, section: GridFile, bounds: Floats | None) -> Grid:
    """Only the part round the mesh's `bounds` (2, axes) is read, since a raster may span a country."""
    try:
        import rasterio
    except ImportError:
        install = pip_command("rasterio")
        raise InputError(f"this raster needs the package rasterio. Install it with `{install}`.") from None
    with path.open("rb") as file:
        prefix = "/vsigzip/" * (file.read(len(start)) != start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(f"{prefix}{path.absolute()}", driver=DRIVERS[start]) as raster:
                return _grid(raster, path, section, bounds)
    except rasterio.errors.RasterioError as error:
        raise InputError(f"GDAL cannot read this raster: {error.__cause__ or error}") from None


def _grid(raster: Any, path: Path, section: GridFile, bounds: Floats | None) -> Grid:
    if {colour.name for colour in raster.colorinterp} & {"red", "green", "blue"} and raster.dtypes[
        0
    ] == "uint8":
        raise InputError("this is a coloured picture. Export the raster's values, not its rendered image.")
    if "complex" in raster.dtypes[0]:
        raise InputError("the raster holds complex numbers.")
    bands = [band for band in raster.indexes if raster.colorinterp[band - 1].name != "alpha"]
    refuse_other_size((raster.width, raster.height, len(bands)), section.cells, "the header")
    if len(bands) > 1 and not (section.layer or section.z):
        raise InputError(
            f"the raster has {len(bands)} bands. Choose one with `layer`, for a 2D mesh. "
            "If they are the layers of a 3D model, give `z: down` or `z: up` for their order."
        )
    for band in bands[section.layer - 1 : section.layer] if section.layer else bands:
        refuse_other_logarithm(raster.descriptions[band - 1] or "", section, "the band")

    frame = _frame(raster)
    window = [slice(0, raster.width), slice(0, raster.height)]
    if bounds is not None and not (section.uniform or frame.obstacle or frame.swapped):
        frame, window = _cropped(frame, bounds, window)
    data = raster.read(bands, window=tuple((part.start, part.stop) for part in window[::-1]), masked=True)
    scales, offsets = (
        np.take(factors, np.subtract(bands, 1))[:, None, None] for factors in (raster.scales, raster.offsets)
    )
    gaps, shape = np.ma.getmaskarray(data), data.shape[::-1]
    if section.layer:
        gaps = gaps | (np.arange(len(bands)) != section.layer - 1)[:, None, None]
    corner = window[0].start, window[1].start, 0
    numbers = (data.data.astype(float) * scales + offsets).ravel()
    values = permeabilities(
        numbers,
        section,
        lambda index: cell_name(index, shape if len(bands) > 1 else shape[:2], corner),
        gaps.ravel(),
    )
    account = [f"The raster has {raster.width} × {raster.height} cells."]
    if raster.crs:
        name = raster.crs.wkt.split('"')[1]
        account.append(f"Its coordinates are those of {name}, and the mesh's are taken to be the same.")
    companions = [
        Path(name) for name in raster.files[1:] if Path(name).is_file() and not name.endswith(".ovr")
    ]
    return Grid(
        arrange(values, shape),
        "raster",
        frames=(frame,),
        account=tuple(account),
        gaps=gaps.T,
        companions=tuple(path.with_name(other.name) for other in companions),
    )


def _frame(raster: Any) -> Frame:
    if raster.transform.is_identity:
        obstacle = "the raster has no coordinates, in itself or in a world file"
        return Frame((None, Axis(np.array([1.0, 0.0])), None), obstacle=obstacle)
    a, b, west, d, e, north = raster.transform[:6]
    columns, rows = np.arange(raster.width + 1), np.arange(raster.height + 1)
    # A raster's lines are straight, so its outermost ones say all about each axis.
    across, down = (
        frame_of_nodes(np.stack(np.meshgrid(i, j, indexing="ij"), axis=-1) @ [[a, d], [b, e]] + (west, north))
        for i, j in ((columns, rows[[0, -1]]), (columns[[0, -1]], rows))
    )
    return Frame((across.axes[0], down.axes[1], None), across.swapped, across.obstacle or down.obstacle)


def _cropped(frame: Frame, bounds: Floats, whole: list[slice]) -> tuple[Frame, list[slice]]:
    """With a cell to spare on each side. An axis that the raster does not cover is kept, for the refusal."""
    axes, window = [], []
    for axis, (low, high), part in zip(frame.axes, bounds.T, whole, strict=False):
        assert axis
        step = axis.marks[1] - axis.marks[0]
        first, last = sorted((np.array([low, high]) - axis.marks[0]) / step)
        if first > -0.5 and last < part.stop + 0.5:
            part = slice(max(int(first) - 1, 0), min(int(last) + 2, part.stop))
        axes.append(Axis(axis.marks[part.start : part.stop + 1]))
        window.append(part)
    return Frame((axes[0], axes[1], None)), window

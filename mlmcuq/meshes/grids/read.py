"""Recognising a grid file and choosing its parser."""

from pathlib import Path

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.eclipse.grdecl import is_grdecl, parse_grdecl
from mlmcuq.meshes.grids.esri import is_esri, parse_esri
from mlmcuq.meshes.grids.grid import Grid
from mlmcuq.meshes.grids.gslib import is_gslib, parse_gslib
from mlmcuq.meshes.grids.npy import parse_npy
from mlmcuq.meshes.grids.rasters import DRIVERS, parse_raster
from mlmcuq.meshes.grids.text import parse_text
from mlmcuq.user_files.decoding import decode
from mlmcuq.user_files.loading import load

FOREIGN = {
    b"PK\x03\x04": "this is a zip archive (as .npz and .xlsx are). Give one file of text, or one .npy array.",
    b"\xd0\xcf\x11\xe0": "this is a workbook. Save its sheet as CSV.",
    b"\x89HDF": "this is an HDF5 or netCDF file. Save the array with `numpy.save`, or as a GeoTIFF.",
    b"CDF\x01": "this is a netCDF file. Save the array with `numpy.save`, or as a GeoTIFF.",
    b"MATLAB ": "this is a MATLAB file. Save the array as text, or with `numpy.save`.",
    b"\0\0\0\x10": "this is an Eclipse binary file. Export its keywords as GRDECL text.",
    b"version https://git-lfs": "this is a Git LFS pointer, not the grid. Fetch it with `git lfs pull`.",
}


def read_grid(path: Path, section: GridFile, bounds: Floats | None = None) -> Grid:
    """A bad file raises `InputError`. What lies outside the mesh's `bounds` (2, axes) may be left unread."""
    try:
        grid = _parse(path, section, bounds)
        if section.column and grid.format != "table":
            raise InputError("`column` is given, but the file is not a table with a heading.")
        return grid
    except InputError as error:
        raise InputError(f"{path}: {error.cause}") from None
    except MemoryError:
        raise InputError(f"{path}: there is too little memory to read this grid.") from None


def _parse(path: Path, section: GridFile, bounds: Floats | None) -> Grid:
    content = load(path, "grid")
    if content.startswith(b"\x93NUMPY"):
        return parse_npy(content, section)
    if content[:4] in DRIVERS:
        return parse_raster(path, content[:4], section, bounds)
    for start, cause in FOREIGN.items():
        if content.startswith(start):
            raise InputError(cause)
    text = decode(content)
    if not text or text.isspace():
        raise InputError("the file is empty.")
    if "\0" in text:
        raise InputError(
            "this is a binary file of a kind that is not read. Give text, a GeoTIFF or a .npy array."
        )
    if is_esri(text):
        return parse_esri(text, section)
    if is_gslib(text):
        return parse_gslib(text, section)
    return parse_grdecl(text, section, path) if is_grdecl(text) else parse_text(text, section)

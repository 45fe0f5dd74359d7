"""Recognising a grid file and choosing its parser."""

import re
from collections.abc import Sequence
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.columns import is_gslib, parse_gslib
from mlmcuq.meshes.grids.grdecl import is_grdecl, parse_grdecl
from mlmcuq.meshes.grids.grid import Cells, Grid, times
from mlmcuq.meshes.grids.npy import parse_npy
from mlmcuq.meshes.grids.text import parse_plain
from mlmcuq.meshes.loading import load

FOREIGN = {
    b"PK\x03\x04": "this is a zip archive (as .npz and .xlsx are). Give one file of text, or one .npy array.",
    b"\x89HDF": "this is an HDF5 file. Save the array with `numpy.save`.",
    b"MATLAB ": "this is a MATLAB file. Save the array as text, or with `numpy.save`.",
    b"version https://git-lfs": "this is a Git LFS pointer, not the grid. Fetch it with `git lfs pull`.",
}
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
TYPOGRAPHY = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "−": "-"}


def read_grid(path: Path, cells: Sequence[int]) -> Grid:
    """The grid of (nx, ny) or (nx, ny, nz) cells in a file. A bad file raises `InputError`."""
    try:
        return _parse(load(path, "grid"), tuple(map(int, cells)))
    except InputError as error:
        raise InputError(f"{path}: {error.cause}") from None
    except MemoryError:
        raise InputError(f"{path}: there is too little memory to read {times(cells)} cells.") from None


def _parse(content: bytes, cells: Cells) -> Grid:
    if content.startswith(b"\x93NUMPY"):
        return parse_npy(content, cells)
    for start, cause in FOREIGN.items():
        if content.startswith(start):
            raise InputError(cause)
    text = _decode(content)
    if not text or text.isspace():
        raise InputError("the file is empty.")
    if "\0" in text:
        raise InputError("this is a binary file. Give plain numbers, GRDECL text or a .npy array.")
    if is_gslib(text):
        return parse_gslib(text, cells)
    return parse_grdecl(text, cells) if is_grdecl(text) else parse_plain(text, cells)


def _decode(content: bytes) -> str:
    """Numbers and keywords are ASCII, so a legacy code page can spoil only comments."""
    text = content.decode(_encoding(content), errors="replace")
    for written, meant in TYPOGRAPHY.items():
        text = text.replace(written, meant)
    return text


def _encoding(content: bytes) -> str:
    for encoding in WIDE:
        if re.match(r"\ufeff|[\t\n\r -~]{2}", content[:8].decode(encoding, errors="replace")):
            return encoding
    return "utf-8"

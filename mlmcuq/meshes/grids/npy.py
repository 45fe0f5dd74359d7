"""NumPy's .npy files."""

import io
import math
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.grid import Cells, Grid, arrange, block_and_cell, count_blocks, given_cells, times
from mlmcuq.meshes.grids.values import permeabilities


def parse_npy(content: bytes, section: GridFile) -> Grid:
    array, cells = _array(content), given_cells(section)
    try:
        blocks = count_blocks(array.size, cells)
    except InputError as error:
        raise InputError(f"the array's shape is {array.shape}: {error.cause}") from None

    def fits(*shape: int) -> bool:
        return _squeezed(array.shape) == _squeezed(shape)

    notes, account = [], []
    x_last, x_first = ", ".join("zyx"[-len(cells) :]), ", ".join("xyz"[: len(cells)])
    if fits(blocks, *cells[::-1]) or fits(array.size) or fits(blocks, math.prod(cells)):
        flat = array.ravel()
        if fits(blocks, *cells) and len(_squeezed(cells)) > 1:
            notes.append(f"The array's axes were taken as ({x_last}), though ({x_first}) would fit too.")
    elif fits(blocks, *cells):
        flat = np.moveaxis(array.reshape(blocks, *cells), 0, -1).ravel(order="F")
        account.append(f"The array's axes were taken as ({x_first}), the only order that fits `cells`.")
    else:
        raise InputError(
            f"the array's shape is {array.shape}, but {times(cells)} cells need a flat array or the shape "
            f"{cells[::-1]}, with any axis of blocks first."
        )
    flat = permeabilities(flat, section, lambda index: block_and_cell(index, cells))
    return Grid(arrange(flat, cells), "npy", tuple(notes), account=tuple(account))


def _squeezed(shape: Cells) -> list[int]:
    return [size for size in shape if size != 1]


def _array(content: bytes) -> Floats:
    """Unlike `numpy.load`, this allocates nothing on the header's word alone."""
    stream = io.BytesIO(content)
    try:
        major, _ = npy_format.read_magic(stream)
        read_header = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise InputError("the .npy header is damaged.") from None
    if dtype.kind not in "fiu":
        kind = "pickled objects" if dtype.hasobject else f"values of type {dtype}"
        raise InputError(f"the array holds {kind}, not real numbers. Save it with `.astype(float)`.")
    data, expected = content[stream.tell() :], math.prod(shape) * dtype.itemsize
    if len(data) != expected or min(shape, default=0) < 0:
        raise InputError(
            f"an array of shape {shape} takes {expected:,} bytes, but the file holds {len(data):,}. "
            "It is cut short, or holds more than one array."
        )
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C").astype(float)

"""What it takes to hand arrays to C safely."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from mlmcuq.arrays import LANES, Lanes, Sparse
from mlmcuq.kernels.build import load

ARGUMENT_TYPES: dict[str, Any] = {
    "i": ctypes.c_int64,
    "u": ctypes.c_uint64,
    "d": ctypes.c_double,
    "p": ctypes.c_void_p,
}
CACHE_LINE = 64


@functools.cache
def function(name: str, arguments: str) -> Callable[..., None]:
    """A C function, with a letter for each argument: `i`nteger, `u`nsigned, `d`ouble or `p`ointer."""
    prototype = ctypes.CFUNCTYPE(None, *(ARGUMENT_TYPES[letter] for letter in arguments))
    return prototype((name, load()))


def empty(blocks: int, size: int) -> Lanes:
    """Uninitialised lanes (blocks, size, LANES) that start on a cache line."""
    if blocks < 0 or size < 0:
        raise ValueError(f"cannot make {blocks} blocks of size {size}")
    memory = np.empty((blocks * size + 1) * LANES)
    offset = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % CACHE_LINE
    return np.ndarray((blocks, size, LANES), np.float64, memory, offset)


def address(lanes: Lanes, size: int | None = None) -> int:
    """Where the lanes start, having checked that C may read them as (blocks, size, LANES)."""
    if not isinstance(lanes, np.ndarray) or lanes.dtype != np.float64:
        raise TypeError(f"lanes must be an array of float64, not {getattr(lanes, 'dtype', type(lanes))}")
    if lanes.ndim != 3 or lanes.shape[2] != LANES or size not in (None, lanes.shape[1]):
        expected = "size" if size is None else size
        raise ValueError(f"lanes must have shape (blocks, {expected}, {LANES}), not {lanes.shape}")
    if not lanes.flags.c_contiguous:
        raise ValueError("lanes must be C-contiguous")
    return lanes.ctypes.data


class Record:
    """A C struct whose fields are all 64-bit integers or pointers. It keeps alive what it points to."""

    def __init__(self, *fields: Any) -> None:
        self._fields = fields
        self._words = np.array([self._word(field) for field in fields], dtype=np.uint64)
        self.address: int = self._words.ctypes.data

    @staticmethod
    def _word(field: Any) -> int:
        if isinstance(field, Record):
            return field.address
        if isinstance(field, np.ndarray):
            if not field.flags.c_contiguous:
                raise ValueError("arrays must be C-contiguous")
            return field.ctypes.data
        return int(field)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # A copy must point to its own arrays.
        return Record, self._fields


def sparse_record(matrix: Sparse) -> Record:
    """The struct `sparse` of pack.h. It shares the matrix's arrays where their types allow."""
    matrix = scipy.sparse.csr_array(matrix)
    matrix.check_format()
    if matrix.shape[1] > np.iinfo(np.int32).max:
        raise ValueError(f"a sparse matrix cannot have {matrix.shape[1]} columns")
    return Record(
        matrix.shape[0],
        np.ascontiguousarray(matrix.indptr, dtype=np.int64),
        np.ascontiguousarray(matrix.indices, dtype=np.int32),
        np.ascontiguousarray(matrix.data, dtype=np.float64),
    )


def sparse_matrix(record: Record, columns: int) -> Sparse:
    """The matrix of a `sparse_record`."""
    rows, starts, indices, values = record._fields
    return scipy.sparse.csr_array((values, indices, starts), shape=(rows, columns))

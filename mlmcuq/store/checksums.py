"""The CRC-32 of every array of numbers in a result file.

HDF5's own Fletcher checksum would not do: it is stored beside the values, and that of zeros is zero.
"""

import json
import re
import zlib
from typing import Any

import h5py
import numpy as np

from mlmcuq.store.levels import ROWS_AT_ONCE


def write(file: Any) -> None:
    sums = {}

    def add(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf":
            sums[path] = _checksum(item)

    file.visititems(add)
    file["checksums"] = json.dumps(sums)


def verify(file: Any, paths: str) -> None:
    """Raises ValueError if an array whose path matches the pattern has changed. Older files have no sums."""
    for path, written in json.loads(file["checksums"][()] if "checksums" in file else "{}").items():
        if re.fullmatch(paths, path) and _checksum(file[path]) != written:
            raise ValueError(f"/{path} fails its checksum: it has changed since it was written")


def _checksum(dataset: Any) -> int:
    starts = range(0, len(dataset), ROWS_AT_ONCE) if dataset.ndim else None
    total = 0
    for rows in [()] if starts is None else [slice(first, first + ROWS_AT_ONCE) for first in starts]:
        total = zlib.crc32(np.ascontiguousarray(dataset[rows], dataset.dtype).data, total)
    return total

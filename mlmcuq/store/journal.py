"""An append-only file of the batches since the last snapshot. It is also the lock on the output."""

import errno
import fcntl
import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.store.result import SAMPLE_PHASES, Batch

FRAME = struct.Struct("<QI")  # the record's length and CRC-32
# Run; level, first sample, samples, iterations; quantities, fine and coarse vertices; seconds.
HEAD = struct.Struct(f"<32s7Q{len(SAMPLE_PHASES)}d")
PATIENCE = 3.0
"""Seconds to wait for the lock: the ranks of a run that was just killed take a moment to go."""


class Journal:
    def __init__(self, output: Path) -> None:
        self.path = output.with_name(output.name + ".journal")
        deadline = time.monotonic() + PATIENCE
        while (file := self._try_lock()) is None:
            if time.monotonic() > deadline:
                raise InputError(
                    f"{output}: another run is writing this result. Stop it, or choose another -o."
                )
            time.sleep(0.1)
        self._file = file

    def _try_lock(self) -> BinaryIO | None:
        file = self.path.open("a+b", buffering=0)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # A run that ended meanwhile has removed the file that we opened.
            if os.path.samestat(os.fstat(file.fileno()), self.path.stat()):
                return file
        except OSError as error:
            if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                return file  # some cluster file systems have no locks
        file.close()
        return None

    def append(self, run_id: str, batch: Batch) -> None:
        record = _encode(run_id, batch)
        data = FRAME.pack(len(record), zlib.crc32(record)) + record
        if self._file.write(data) != len(data):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self.path))

    def batches(self, run_id: str) -> Iterator[Batch]:
        """That run's batches, up to the first record that is torn."""
        with os.fdopen(os.dup(self._file.fileno()), "rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            while len(frame := file.read(FRAME.size)) == FRAME.size:
                length, checksum = FRAME.unpack(frame)
                if not HEAD.size < length <= size or zlib.crc32(record := file.read(length)) != checksum:
                    return
                if record.startswith(run_id.encode()):
                    yield _decode(record)

    def clear(self) -> None:
        self._file.truncate(0)

    def close(self) -> None:
        if not os.fstat(self._file.fileno()).st_size:
            self.path.unlink(missing_ok=True)
        self._file.close()


def _encode(run_id: str, batch: Batch) -> bytes:
    field = batch.pressure
    tables = (
        [field.fine.table, field.coarse.table, field.correction.table] if field else [np.empty((4, 0))] * 3
    )
    counts = batch.level, batch.first, len(batch.fine), batch.iterations
    widths = [array.shape[1] for array in (batch.fine, *tables[:2])]
    values = np.concatenate([array.ravel() for array in (batch.fine, batch.coarse, *tables)], dtype="<f8")
    return HEAD.pack(run_id.encode(), *counts, *widths, *batch.seconds) + values.tobytes()


def _decode(record: bytes) -> Batch:
    _, level, first, count, iterations, quantities, vertices, coarse_vertices, *seconds = HEAD.unpack_from(
        record
    )
    ends = np.cumsum([2 * count * quantities, 4 * vertices, 4 * coarse_vertices])
    samples, *tables = np.split(np.frombuffer(record, "<f8", offset=HEAD.size), ends)
    fine, coarse = samples.reshape(2, count, quantities)
    moments = [Moments(count, table.reshape(4, len(table) // 4)) for table in tables]
    pressure = Statistics(moments[0], moments[1], moments[2]) if vertices else None
    return Batch(level, first, fine, coarse, np.array(seconds), iterations, pressure)

"""An append-only file of the batches since the last snapshot. It is also the lock on the output."""

import errno
import fcntl
import os
import struct
import time
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.store.result import SAMPLE_PHASES, Batch

FRAME = struct.Struct("<QI")  # the record's length and CRC-32
# Run; level, first sample, samples, kept, iterations; quantities, maps' fine and coarse values; times.
HEAD = struct.Struct(f"<32s8Q{len(SAMPLE_PHASES)}d")
PATIENCE = 3.0
"""Seconds to wait for the lock: the ranks of a run that was just killed take a moment to go."""


class Journal:
    def __init__(self, output: Path) -> None:
        self.path = output.with_name(output.name + ".journal")
        deadline = time.monotonic() + PATIENCE
        while (file := _try_lock(self.path)) is None:
            if time.monotonic() > deadline:
                raise InputError(
                    f"{output}: another run is writing this result. Stop it, or choose another -o."
                )
            time.sleep(0.1)
        self._file = file

    def append(self, run_id: str, batch: Batch) -> None:
        _write(self._file, run_id, batch)

    def batches(self, run_id: str) -> Iterator[Batch]:
        """That run's batches, up to the first record that is torn."""
        return (_decode(record) for record in self._records() if record.startswith(run_id.encode()))

    def mend(self) -> None:
        """Cuts a torn end off, which would hide all that is appended after it."""
        self._file.truncate(sum(FRAME.size + len(record) for record in self._records()))

    def start_again(self, run_id: str, batches: Collection[Batch]) -> None:
        """Leaves only those batches. A crash on the way leaves the journal as it was."""
        partial = self.path.with_name(self.path.name + ".partial")
        partial.unlink(missing_ok=True)
        if not batches:
            self._file.truncate(0)
            return
        if not (file := _try_lock(partial)):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY), str(partial))
        try:
            for batch in batches:
                _write(file, run_id, batch)
            partial.replace(self.path)
            self._file, file = file, self._file
        finally:
            file.close()
            partial.unlink(missing_ok=True)

    def close(self) -> None:
        if not os.fstat(self._file.fileno()).st_size:
            self.path.unlink(missing_ok=True)
        self._file.close()

    def _records(self) -> Iterator[bytes]:
        with os.fdopen(os.dup(self._file.fileno()), "rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            while len(frame := file.read(FRAME.size)) == FRAME.size:
                length, checksum = FRAME.unpack(frame)
                if not HEAD.size < length <= size or zlib.crc32(record := file.read(length)) != checksum:
                    return
                yield record


def _try_lock(path: Path) -> BinaryIO | None:
    file = path.open("a+b", buffering=0)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno != errno.EWOULDBLOCK:
            return file  # some cluster file systems have no locks, and each says so in its own way
    else:
        # A run may have removed or replaced the file since we opened it.
        with suppress(OSError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
    file.close()
    return None


def _write(file: BinaryIO, run_id: str, batch: Batch) -> None:
    record = _encode(run_id, batch)
    rest = memoryview(FRAME.pack(len(record), zlib.crc32(record)) + record)
    while rest:
        rest = rest[file.write(rest) :]


def _encode(run_id: str, batch: Batch) -> bytes:
    tables = [*_tables(batch.maps), *_tables(batch.moments), *_tables(batch.budget)]
    counts = batch.level, batch.first, batch.count, len(batch.fine), batch.iterations
    widths = [array.shape[1] for array in (batch.fine, *tables[:2])]
    values = np.concatenate([array.ravel() for array in (batch.fine, batch.coarse, *tables)], dtype="<f8")
    return HEAD.pack(run_id.encode(), *counts, *widths, *batch.seconds) + values.tobytes()


def _decode(record: bytes) -> Batch:
    head = HEAD.unpack_from(record)
    level, first, count, rows, iterations, quantities, vertices, coarse_vertices = head[1:9]
    ends = np.cumsum(
        [2 * rows * quantities, 4 * vertices, 4 * coarse_vertices, 4 * vertices, 12 * quantities * (not rows)]
    )
    samples, *field, summary, rest = np.split(np.frombuffer(record, "<f8", offset=HEAD.size), ends)
    fine, coarse = samples.reshape(2, rows, quantities)
    maps, moments = _statistics(count, field), _statistics(count, np.split(summary, 3))
    budget = _statistics(count, np.split(rest, 3))
    return Batch(level, first, fine, coarse, np.array(head[9:]), iterations, maps, moments, budget)


def _tables(statistics: Statistics | None) -> list[Floats]:
    if not statistics:
        return [np.empty((4, 0))] * 3
    return [statistics.fine.table, statistics.coarse.table, statistics.correction.table]


def _statistics(count: int, tables: Sequence[Floats]) -> Statistics | None:
    fine, coarse, correction = (Moments(count, table.reshape(4, len(table) // 4)) for table in tables)
    return Statistics(fine, coarse, correction) if len(tables[0]) else None

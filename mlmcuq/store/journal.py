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
from mlmcuq.store.result import SAMPLE_PHASES, Batch

FRAME = struct.Struct("<II")  # the record's length and CRC-32
HEAD = struct.Struct(f"<32sIQQQ{len(SAMPLE_PHASES)}d")  # run, level, first, samples, iterations, seconds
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
        head = (run_id.encode(), batch.level, batch.first, len(batch.fine), batch.iterations, *batch.seconds)
        record = HEAD.pack(*head) + np.array([batch.fine, batch.coarse], dtype="<f8").tobytes()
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
                run, level, first, count, iterations, *seconds = HEAD.unpack_from(record)
                if run == run_id.encode():
                    fine, coarse = np.frombuffer(record, "<f8", offset=HEAD.size).reshape(2, count, -1)
                    yield Batch(level, first, fine, coarse, np.array(seconds), iterations)

    def clear(self) -> None:
        self._file.truncate(0)

    def close(self) -> None:
        if not os.fstat(self._file.fileno()).st_size:
            self.path.unlink(missing_ok=True)
        self._file.close()

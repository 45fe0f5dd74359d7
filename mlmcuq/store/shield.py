"""A file for HDF5 to write, in which it never meets an error. HDF5 1.10 crashes after a failed write."""

import io
from pathlib import Path
from types import TracebackType
from typing import Any


class Shield(io.RawIOBase):
    """What the disk refuses is held in memory, and the disk's error is raised once HDF5 has finished."""

    def __init__(self, path: Path) -> None:
        self._file = io.FileIO(path, "w+")
        self._position = self._size = 0
        self._error: OSError | None = None
        self._refused: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raises the disk's error. Call it between large writes, or they would fill the memory."""
        if self._error:
            raise self._error

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._file.close()
        self.check()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        count = len(rest)
        try:
            self._file.seek(self._position)
            while rest and not self._error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = error
        self._position += count
        self._size = max(self._size, self._position)
        if rest:
            self._refused.append((self._position - len(rest), bytes(rest)))
        return count

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        start, end, rest = self._position, self._position + len(target), target
        try:
            self._file.seek(start)
            while rest and (count := self._file.readinto(rest)):
                rest = rest[count:]
        except OSError as error:
            self._error = self._error or error
        rest[:] = bytes(len(rest))
        for first, data in self._refused:
            low, high = max(start, first), min(end, first + len(data))
            if low < high:
                target[low - start : high - start] = data[low - first : high - first]
        self._position = end
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size

"""The numbers in a section, read in bulk through one interface for text and binary."""

import itertools
import re
import warnings
from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.gmsh.sections import Section

Type = Literal["int", "size", "double"]
"""The C types of Gmsh's manual. In text they differ only in whether a fraction may stand."""

TOO_FEW = "the section holds less than it announces."
TOO_MANY = "the section holds more than it announces."
WHOLE = rb"[-+]?\d+"
REAL = rb"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf|infinity)"


class Numbers(ABC):
    """A cursor in a section."""

    @abstractmethod
    def table(self, rows: int, *columns: tuple[Type, int]) -> list[NDArray[Any]]:
        """The next records, as one array (rows, width) for each (type, width) in a record."""

    @abstractmethod
    def error(self, cause: str) -> InputError:
        """An error at the number read last."""

    @abstractmethod
    def finish(self) -> None:
        """Refuse numbers that are left over, because they may be cells that would go missing."""

    def take(self, type_: Type, count: int) -> NDArray[Any]:
        return self.table(count, (type_, 1))[0].ravel()

    def count(self) -> int:
        return int(self.take("size", 1)[0])


class TextNumbers(Numbers):
    def __init__(self, section: Section, whole: bool) -> None:
        self.section = section
        self.values = _parse_text(section, whole)
        self.cursor = 0

    def table(self, rows: int, *columns: tuple[Type, int]) -> list[NDArray[Any]]:
        width = sum(span for _, span in columns)
        if not 0 <= rows * width <= len(self.values) - self.cursor:
            raise self.error(TOO_FEW)
        records = self.values[self.cursor : self.cursor + rows * width].reshape(rows, width)
        parts, first = [], 0
        for type_, span in columns:
            part = records[:, first : first + span]
            if type_ != "double" and part.dtype.kind == "f":
                wrong = (part != np.rint(part)) | (np.abs(part) > 2**53)
                if wrong.any():
                    row, column = np.argwhere(wrong)[0]
                    self.cursor += row * width + first + column + 1
                    raise self.error(f"{part[row, column]:g} stands where a whole number belongs.")
                part = part.astype(np.int64)
            parts.append(part)
            first += span
        self.cursor += rows * width
        return parts

    def error(self, cause: str) -> InputError:
        words = re.finditer(rb"\S+", self.section.body)
        word = next(itertools.islice(words, max(self.cursor - 1, 0), None), None)
        return self.section.error(cause, word.start() if word else 0)

    def finish(self) -> None:
        if self.cursor < len(self.values):
            self.cursor += 1
            raise self.error(TOO_MANY)


class BinaryNumbers(Numbers):
    def __init__(self, section: Section, byte_order: str, size_bytes: int) -> None:
        self.section = section
        self.cursor = section.start
        self.types = {"int": f"{byte_order}i4", "size": f"{byte_order}i{size_bytes}"}
        self.types["double"] = f"{byte_order}f8"

    @property
    def bytes_left(self) -> int:
        return self.section.end - self.cursor

    def table(self, rows: int, *columns: tuple[Type, int]) -> list[NDArray[Any]]:
        record = np.dtype([("", self.types[type_], (span,)) for type_, span in columns])
        if not 0 <= rows * record.itemsize <= self.bytes_left:
            raise self.error(TOO_FEW)
        records = np.frombuffer(self.section.content, record, rows, self.cursor)
        self.cursor += records.nbytes
        return [
            records[name].astype(np.float64 if type_ == "double" else np.int64)
            for name, (type_, _) in zip(record.names or (), columns, strict=True)
        ]

    def count_in_text(self) -> int:
        """The count that stands on a line of text before the binary data of format 2."""
        line = re.compile(rb"\s*(\d{1,18})[ \r]*\n").match(self.section.content, self.cursor)
        if not line:
            raise self.error("the section does not start with a count.")
        self.cursor = line.end()
        return int(line[1])

    def error(self, cause: str) -> InputError:
        return InputError(f"byte {self.cursor}, in ${self.section.name}: {cause}")

    def finish(self) -> None:
        if self.section.content[self.cursor : self.section.end].strip():
            raise self.error(TOO_MANY)


def _parse_text(section: Section, whole: bool) -> NDArray[Any]:
    body = section.body
    if not body or body.isspace():
        raise section.error("the section is empty.")
    if b"D" in body or b"d" in body:
        body = body.translate(bytes.maketrans(b"Dd", b"ee"))  # Fortran's exponents
    try:
        # Older versions of NumPy only warn of a word that is no number, and drop all that follows.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.fromstring(body, dtype=np.int64 if whole else np.float64, sep=" ")
    except (ValueError, DeprecationWarning):
        other = re.compile(rb"(?<!\S)(?!(%b)(?!\S))\S+" % (WHOLE if whole else REAL), re.IGNORECASE)
        word = other.search(section.body)
        if not word:
            raise section.error("the section holds something other than numbers.") from None
        cause = f"{word[0][:40].decode(errors='replace')!r} is not a {'whole ' * whole}number."
        raise section.error(cause, word.start()) from None

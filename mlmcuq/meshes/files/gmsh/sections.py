"""Cutting a Gmsh file into its sections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from mlmcuq.config.errors import InputError

HEADING = re.compile(rb"^[ \t]*\$(?!End)(\w+)[^\n]*\n?", re.MULTILINE)


@dataclass(frozen=True)
class Section:
    name: str
    content: bytes
    """The whole file, so that lines need counting only when there is an error."""
    start: int
    end: int

    @property
    def body(self) -> bytes:
        return self.content[self.start : self.end]

    def error(self, cause: str, offset: int = 0) -> InputError:
        line = self.content.count(b"\n", 0, self.start + offset) + 1
        return InputError(f"line {line}, in ${self.name}: {cause}")


def sections(content: bytes) -> Iterator[Section]:
    if b"\n" not in content[:100]:
        content = content.replace(b"\r", b"\n")
    end = 0
    while heading := HEADING.search(content, end):
        name = heading[1].decode()
        end = content.find(b"$End" + heading[1], heading.end())
        if end < 0:
            line = content.count(b"\n", 0, heading.start()) + 1
            raise InputError(f"line {line}: ${name} has no $End{name}. The file may have been cut short.")
        yield Section(name, content, heading.end(), end)

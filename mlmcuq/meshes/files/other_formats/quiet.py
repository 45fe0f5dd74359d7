"""Calling meshio so that it neither prints, exits, hangs nor drops cells in silence."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlmcuq.config.errors import InputError

ENDLESS = {"ansys": bytes, "mdpa": bytes, "ply": bytes, "nastran": str, "off": str, "tecplot": str}
"""Formats whose readers wait for ever at the end of a truncated file, and what they read."""

UNLISTED = {"wedge15": 3, "pyramid13": 3}
"""Dimensions of cells that meshio's readers know but its mesh class does not."""


class _Impatient(io.FileIO):
    """A file that raises when it has been read at its end many times."""

    misses = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.misses += not count
        if self.misses > 100:
            raise EOFError("the file ends too soon")
        return count


def meshio_formats() -> dict[str, str]:
    """By suffix."""
    # meshio takes a third of a second to import, which Gmsh's files should not cost.
    from meshio import _helpers

    return {
        suffix: names[0]
        for suffix, names in _helpers.extension_to_filetypes.items()
        if names and names[0] in _helpers.reader_map
    } | {".msh": "ansys"}


@contextlib.contextmanager
def failures_named(name: str) -> Iterator[None]:
    """For a library at work on a file of that format. Its failure does not show that the file is bad."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"reading this {name} file needs the Python package {error.name} ({error})."
        ) from None
    except (Exception, SystemExit) as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":.")[:200]
        raise InputError(
            f"this could not be read as {name} ({detail}). "
            "If another program opens it, save it from there as Gmsh's .msh or as .vtu."
        ) from None


def read_quietly(path: Path | io.StringIO, name: str) -> Any:
    """meshio's mesh, from a file of that format."""
    from meshio import _helpers, _mesh

    _mesh.topological_dimension.update(UNLISTED)
    printed = io.StringIO()
    with failures_named(name), contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(printed))
        stack.enter_context(contextlib.redirect_stderr(printed))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        # `meshio.read` would print the cause of a failure and exit, so call the format's own reader.
        mesh = _helpers.reader_map[name](_source(path, name, stack) if isinstance(path, Path) else path)
    if "cannot handle" in " ".join(printed.getvalue().split()):
        raise InputError("the file has cells, such as voxels or strips, that meshio cannot read.")
    return mesh


def _source(path: Path, name: str, stack: contextlib.ExitStack) -> Any:
    if name == "tetgen":
        for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not any(line.split(b"#")[0].strip() for line in part.read_bytes().splitlines()):
                raise EOFError(f"{part.name} is empty")
    if name == "wkt" and (text := path.read_bytes()).count(b"(") != text.count(b")"):
        raise EOFError("a bracket is not closed")  # meshio's pattern would take exponential time to fail
    if name not in ENDLESS:
        return str(path)
    file = stack.enter_context(io.BufferedReader(_Impatient(path)))
    return file if ENDLESS[name] is bytes else io.TextIOWrapper(file, encoding="utf-8-sig", errors="replace")

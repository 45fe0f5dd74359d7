"""The files that a deck names with INCLUDE."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.eclipse.keywords import Scanner
from mlmcuq.user_files.decoding import decode
from mlmcuq.user_files.loading import load


class Includes:
    def __init__(self, deck: Path) -> None:
        self.read: dict[Path, None] = {}
        self._open = [deck]
        self._aliases: dict[str, str] = {}

    def add_aliases(self, scanner: Scanner) -> None:
        while record := scanner.paths("PATHS"):
            self._aliases[record[0]] = record[-1]

    @contextmanager
    def opened(self, scanner: Scanner) -> Iterator[tuple[str, str]]:
        """The name and text of the file in the scanner's next record. Errors within are put down to it."""
        place = f"line {scanner.line}, INCLUDE"
        if len(names := scanner.paths("INCLUDE")) != 1:
            raise InputError(f"{place}: expected one file's name in quotes, and a closing /.")
        path = self._find(names[0])
        try:
            text = decode(load(path, "grid"))
            if any(map(path.samefile, self._open)):
                raise InputError("this file includes itself.")
            self.read[path] = None
            self._open.append(path)
            yield names[0], text
            self._open.pop()
        except InputError as error:
            raise InputError(f"{place} {names[0]}: {error.cause}") from None

    def _find(self, name: str) -> Path:
        """Eclipse starts from the main deck's folder, even in an included file. That file's comes next."""
        name = re.sub(r"\$([\w-]+)", lambda alias: self._aliases.get(alias[1], alias[0]), name)
        relative, deck = Path(name.replace("\\", "/")), self._open[0]
        folders = deck.resolve().parent if deck.is_symlink() else deck.parent, self._open[-1].parent
        paths = [_in_any_case(folder, relative) for folder in folders]
        return next((path for path in paths if path.exists()), paths[0])


def _in_any_case(path: Path, relative: Path) -> Path:
    """Decks that were written on Windows take no care of letter case."""
    for part in relative.parts:
        alike = [] if (path / part).exists() else [*path.glob("*")]
        alike = [other for other in alike if other.name.casefold() == part.casefold()]
        path = alike[0] if len(alike) == 1 else path / part
    return path

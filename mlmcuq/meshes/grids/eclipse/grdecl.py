"""What GRDECL keywords mean for the permeability. Boxes follow OPM Flow's rules."""

import re
from pathlib import Path

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.eclipse.geometry import VECTORS, geometry
from mlmcuq.meshes.grids.eclipse.includes import Includes
from mlmcuq.meshes.grids.eclipse.keywords import Items, Scanner
from mlmcuq.meshes.grids.eclipse.left_out import LeftOut
from mlmcuq.meshes.grids.eclipse.properties import ARITHMETIC, ARRAYS, PERMEABILITIES, SIZES, Box, Properties
from mlmcuq.meshes.grids.grid import Caveat, Grid, arrange, given_cells, refuse_other_size, times
from mlmcuq.meshes.grids.passage import Passage, quoted, to_number
from mlmcuq.meshes.grids.separators import with_spaces

STARTS_WITH_WORD = re.compile(r"(?:\s|(?:--|#|%).*+)*+[A-Za-z]")
TELLTALE = re.compile(
    r"^[ \t]*(?:PERM[XYZ]|SPECGRID|DIMENS|COORD|ZCORN|PORO|ACTNUM|EQUALS|COPY|INCLUDE|IMPORT|NOECHO|RUNSPEC)"
    r"(?=[ \t]*(?:$|--)|[ \t]+(?:[-+.0-9'\"]|PERM.*/))",
    re.IGNORECASE | re.MULTILINE,
)
OPERATIONS = ("EQUALS", "COPY", *ARITHMETIC)
UNSUPPORTED_OPERATIONS = ("OPERATE", "OPERATER", "COPYBOX", "ADDREG", "COPYREG", "EQUALREG", "MULTIREG")
LATER_SECTIONS = ("PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")


def is_grdecl(text: str) -> bool:
    return bool(STARTS_WITH_WORD.match(text) and TELLTALE.search(text))


def parse_grdecl(text: str, section: GridFile, path: Path) -> Grid:
    deck = _Deck(section, Includes(path))
    deck.read(Scanner(text))
    return deck.grid()


class _Deck:
    def __init__(self, section: GridFile, includes: Includes) -> None:
        self.section, self.includes = section, includes
        self.properties = Properties((*(section.cells or (0, 0, 0)), 1)[:3])
        self.box = self.properties.whole
        self.sized = self.ended = False
        self.vectors: dict[str, Passage] = {}
        self.units: dict[str, Items] = {}
        self.left_out = LeftOut()
        self.notes: list[str] = []

    def read(self, scanner: Scanner) -> None:
        while not self.ended and (keyword := scanner.keyword()) and keyword != "ENDINC":
            if keyword == "END" and scanner.text[scanner.offset :].strip():
                self.notes.append(
                    f"Everything after END, on {self.properties.source}line {scanner.line}, was ignored."
                )
            self.ended = keyword == "END" or (keyword in LATER_SECTIONS and "PERMX" in self.properties.values)
            if not self.ended:
                self._apply(keyword, scanner)

    def grid(self) -> Grid:
        properties, section = self.properties, self.section
        given = [name for name in PERMEABILITIES if name in properties.values]
        if "PERMX" not in given:
            others = ", ".join(dict.fromkeys(given + self.left_out.keywords))
            raise InputError(f"there is no PERMX{f', only {others}' if others else ''}.")
        blocks: dict[str, Floats] = {name: properties.finished(name, section) for name in given}
        frames, caveats = geometry(properties, self.vectors, self.units, section.layer)
        labels = given
        is_plane = len(section.cells or ()) == 2 and properties.shape[2] == 1
        if len(given) == 2 and not (is_plane and "PERMY" in given):
            missing = "PERMZ" if "PERMY" in given else "PERMY"
            caveats.append(
                Caveat(f"There is no {missing}, so it is taken to equal PERMX.", missing[-1].lower())
            )
            labels = [name if name in given else "PERMX" for name in PERMEABILITIES]
        shape = properties.shape if self.sized else given_cells(section)
        return Grid(
            arrange(np.concatenate([blocks[name] for name in labels]), shape),
            "grdecl",
            tuple(self.notes),
            (*caveats, *self.left_out.caveats),
            frames,
            tuple(labels),
            (f"Keywords used: {', '.join([*properties.values, *self.vectors])}.", *self.left_out.account()),
            companions=tuple(self.includes.read),
        )

    def _apply(self, keyword: str, scanner: Scanner) -> None:
        if not self.sized and keyword in (*ARRAYS, *OPERATIONS, "BOX"):
            given_cells(self.section)
        if keyword in SIZES and self.section.uniform:
            self.left_out.skip(keyword, scanner)
        elif keyword in ARRAYS:
            passage, notes = with_spaces(scanner.data(keyword))
            self.properties.fill(keyword, self.box, passage)
            self.notes += notes
        elif keyword in VECTORS:
            self.vectors[keyword] = scanner.data(keyword)
        elif keyword in ("GRIDUNIT", "MAPUNITS"):
            self.units[keyword] = scanner.items(keyword)[1]
        elif keyword in ("SPECGRID", "DIMENS"):
            self._set_size(keyword, *scanner.items(keyword))
        elif keyword == "BOX":
            self.box = self._box(keyword, *scanner.items(keyword), self.box)
        elif keyword == "ENDBOX":
            self.box = self.properties.whole
        elif keyword in OPERATIONS:
            box = self.box
            for line, items in scanner.records(keyword):
                box = self._box(keyword, line, items[2:], box)
                self._operate(keyword, line, items, box)
        elif keyword in UNSUPPORTED_OPERATIONS:
            for line, items in scanner.records(keyword):
                target = items[1] if keyword == "COPYREG" and len(items) > 1 else items[0]
                if self._is_read(target):
                    raise InputError(
                        f"line {line}: {keyword} changes {target}, and is not supported. "
                        f"Export the final {target} from your reservoir tool."
                    )
                self.left_out.edit(keyword, target or keyword, None)
        elif keyword == "PATHS":
            self.includes.add_aliases(scanner)
        elif keyword == "INCLUDE":
            self._include(scanner)
        elif keyword == "IMPORT":
            raise InputError(
                f"line {scanner.line}: IMPORT names a binary file, which is not read and could change the "
                "permeabilities. Export its keywords as text and INCLUDE them, or remove it."
            )
        else:
            self.left_out.skip(keyword, scanner)

    def _is_read(self, name: str | None) -> bool:
        return name in ARRAYS and not (name in SIZES and self.section.uniform)

    def _include(self, scanner: Scanner) -> None:
        outer = self.properties.source
        with self.includes.opened(scanner) as (name, text):
            self.properties.source = f"{name}, "
            self.read(Scanner(text))
        self.properties.source = outer

    def _set_size(self, keyword: str, line: int, items: Items) -> None:
        place = f"line {line}, {keyword}"
        if len(items) < 3:
            raise InputError(f"{place}: expected the numbers of cells along x, y and z.")
        shape = tuple(_whole_number(item or "1", place) for item in items[:3])
        if not all(shape):
            raise InputError(f"{place}: a grid of {times(shape)} has no cells.")
        refuse_other_size(shape, self.section.cells, place)
        if keyword == "SPECGRID" and items[4:5] == ["T"]:
            raise InputError(f"{place}: the grid is radial, and only Cartesian grids can be read.")
        if shape != self.properties.shape:
            if self.sized:
                raise InputError(
                    f"{place}: the grid is {times(shape)} here, but {times(self.properties.shape)} above."
                )
            if self.properties.values or self.box != self.properties.whole:
                raise InputError(f"{place}: put this keyword before the arrays and boxes.")
            self.properties.shape = shape
            self.box = self.properties.whole
        self.sized = True

    def _box(self, keyword: str, line: int, items: Items, previous: Box) -> Box:
        if not any(items):
            return previous
        place, shape = f"line {line}, {keyword}", self.properties.shape
        if any(items[6:]):
            raise InputError(f"{place}: a box has six limits, but there are more. Is a / missing?")
        limits = [_whole_number(item, place) if item else None for item in (items + [None] * 6)[:6]]

        def completed(defaults: Box) -> Box:
            return tuple(
                range(axis.start if low is None else low - 1, axis.stop if high is None else high)
                for axis, low, high in zip(defaults, limits[::2], limits[1::2], strict=True)
            )

        box = completed(self.properties.whole)
        if not all(0 <= axis.start < axis.stop <= size for axis, size in zip(box, shape, strict=True)):
            written = " ".join(f"{axis.start + 1} {axis.stop}" for axis in box)
            raise InputError(f"{place}: the box {written} is empty or outside the {times(shape)} cells.")
        if box != completed(previous):
            self.notes.append(
                f"The limits that {keyword} leaves out on line {line} are taken from the whole grid, "
                "as in OPM Flow, not from the previous box."
            )
        return box

    def _operate(self, keyword: str, line: int, items: Items, box: Box) -> None:
        place = f"line {line}, {keyword}"
        first, second = [*items, None][:2]
        if not first or not second:
            raise InputError(
                f"{place}: expected {'two arrays' if keyword == 'COPY' else 'an array and a value'}."
            )
        if first in OPERATIONS:
            raise InputError(f"{place}: the / that ends the list is missing before {first}.")
        target = second if keyword == "COPY" else first
        if not self._is_read(target):
            self.left_out.edit(keyword, target, to_number(second))
        elif keyword != "EQUALS" and first not in self.properties.values:
            reason = "has no values yet" if first in ARRAYS else f"is not read, so {target} is unknown"
            raise InputError(f"{place}: {first} {reason}.")
        elif keyword == "COPY":
            self.properties.copy(first, target, box)
        elif (value := to_number(second)) is None:
            raise InputError(f"{place}: {quoted(second)}, given for {target}, is not a number.")
        elif keyword == "EQUALS":
            self.properties.assign(target, box, value, line)
        else:
            self.properties.change(keyword, target, box, value, line)


def _whole_number(item: str, place: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", item):
        raise InputError(f"{place}: expected a whole number or the closing /, not {quoted(item)}.")
    return int(item)

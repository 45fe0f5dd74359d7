"""What GRDECL keywords mean for the permeability. Boxes follow OPM Flow's rules."""

import re

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.grid import Cells, Grid, arrange, refuse_other_size, times
from mlmcuq.meshes.grids.keywords import Items, Scanner
from mlmcuq.meshes.grids.passage import quoted, to_number
from mlmcuq.meshes.grids.properties import ARITHMETIC, ARRAYS, PERMEABILITIES, Box, Properties
from mlmcuq.meshes.grids.separators import with_spaces

STARTS_WITH_WORD = re.compile(r"(?:\s|(?:--|#|%).*+)*+[A-Za-z]")
TELLTALE = re.compile(
    r"^[ \t]*(?:PERM[XYZ]|SPECGRID|DIMENS|COORD|ZCORN|PORO|ACTNUM|EQUALS|COPY|INCLUDE|IMPORT|NOECHO)"
    r"(?=[ \t]*(?:$|--)|[ \t]+(?:[-+.0-9'\"]|PERM.*/))",
    re.IGNORECASE | re.MULTILINE,
)
OPERATIONS = ("EQUALS", "COPY", *ARITHMETIC)
UNSUPPORTED_OPERATIONS = ("OPERATE", "OPERATER", "COPYBOX", "ADDREG", "COPYREG", "EQUALREG", "MULTIREG")
RECORD_OF_WORDS = re.compile(
    r"(?:GRID|FILE)UNIT|MAPUNITS|GDORIENT|GDFILE|PINCH|GRIDOPTS|RPT(?:GRID|INIT|SOL|PROPS|RST)"
)
LIST_OF_WORDS = ("FAULTS", "MULTFLT")
HARMLESS = re.compile(
    r"(?:NO)?ECHO|GRID|RUNSPEC|GRIDUNIT|MAPUNITS|MAPAXES|COORDSYS|FILEUNIT|SKIP300|ENDSKIP|RPT.*"
)
LEFT_OUT = {
    r"COORD|ZCORN|D[XYZ]V?|TOPS|GDFILE|GDORIENT": "The grid is taken as uniform over the mesh's bounding box",
    r"MULT.*|TRAN[XYZ]|PERM.*|NTG|MINPVV?|MINPORV|PINCH|(?:EDIT)?NNC|CARFIN|RADFIN4?|REFINE": (
        "A reservoir simulator would give another flow"
    ),
    r".*": "Only permeabilities and ACTNUM are read",
}


def is_grdecl(text: str) -> bool:
    return bool(STARTS_WITH_WORD.match(text) and TELLTALE.search(text))


def parse_grdecl(text: str, cells: Cells) -> Grid:
    deck = _Deck(Scanner(text), cells)
    while keyword := deck.scanner.keyword():
        if keyword == "END":
            if deck.scanner.text[deck.scanner.offset :].strip():
                deck.notes.append(f"Everything after END, on line {deck.scanner.line}, was ignored.")
            break
        deck.apply(keyword)
    return deck.grid()


class _Deck:
    def __init__(self, scanner: Scanner, cells: Cells) -> None:
        self.scanner = scanner
        self.cells = cells
        self.properties = Properties((*cells, 1)[:3])
        self.box = self.properties.whole
        self.ignored: list[str] = []
        self.notes: list[str] = []

    def apply(self, keyword: str) -> None:
        scanner = self.scanner
        if keyword in ARRAYS:
            passage, notes = with_spaces(scanner.data(keyword))
            self.properties.fill(keyword, self.box, passage)
            self.notes += notes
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
                if target in ARRAYS:
                    raise InputError(
                        f"line {line}: {keyword} changes {target}, and is not supported. "
                        f"Export the final {target} from your reservoir tool."
                    )
                self.ignored.append(target or keyword)
        elif keyword in ("INCLUDE", "IMPORT"):
            raise InputError(
                f"line {scanner.line}: {keyword} is not followed, and its file could change the "
                "permeabilities. Put that file's keywords in its place, or remove it."
            )
        else:
            self._skip(keyword)

    def grid(self) -> Grid:
        given = [name for name in PERMEABILITIES if name in self.properties.values]
        if "PERMX" not in given:
            others = ", ".join(dict.fromkeys(given + self.ignored))
            raise InputError(f"there is no PERMX{f', only {others}' if others else ''}.")
        blocks = {name: self.properties.finished(name) for name in given}
        is_plane = len(self.cells) == 2 and self.properties.shape[2] == 1
        if len(given) == 2 and not (is_plane and "PERMY" in given):
            missing = "PERMZ" if "PERMY" in given else "PERMY"
            self.notes.append(f"There is no {missing}, so it is taken to equal PERMX.")
            blocks = {name: blocks.get(name, blocks["PERMX"]) for name in PERMEABILITIES}
        values = arrange(np.concatenate(list(blocks.values())), self.cells)
        return Grid(values, "grdecl", (*self.notes, *self._left_out()))

    def _left_out(self) -> list[str]:
        names = [name for name in dict.fromkeys(self.ignored) if not HARMLESS.fullmatch(name)]
        notes = []
        for pattern, meaning in LEFT_OUT.items():
            if group := [name for name in names if re.fullmatch(pattern, name)]:
                notes.append(f"{meaning}: {', '.join(group)} {'were' if group[1:] else 'was'} ignored.")
                names = [name for name in names if name not in group]
        return notes

    def _skip(self, keyword: str) -> None:
        self.ignored.append(keyword)
        if keyword in ("SKIP", "SKIP100"):
            self.ignored[-1] = f"{keyword} … ENDSKIP"
            self.scanner.skip_past("ENDSKIP", keyword)
        elif keyword in ("CARFIN", "RADFIN", "RADFIN4", "REFINE"):
            # The arrays in between belong to a local grid.
            self.scanner.skip_past("ENDFIN", keyword)
        elif keyword == "TITLE":
            self.scanner.skip_past(".*", keyword)
            self.scanner.skip_line()
        elif RECORD_OF_WORDS.fullmatch(keyword):
            self.scanner.items(keyword)
        elif keyword in LIST_OF_WORDS:
            list(self.scanner.records(keyword))
        else:
            self.scanner.skip_data()

    def _set_size(self, keyword: str, line: int, items: Items) -> None:
        place = f"line {line}, {keyword}"
        if len(items) < 3:
            raise InputError(f"{place}: expected the numbers of cells along x, y and z.")
        shape = tuple(_whole_number(item or "1", place) for item in items[:3])
        refuse_other_size(shape, self.cells, place)
        if keyword == "SPECGRID" and items[4:5] == ["T"]:
            raise InputError(f"{place}: the grid is radial, and only Cartesian grids can be read.")
        if shape != self.properties.shape:
            if self.properties.values or self.box != self.properties.whole:
                raise InputError(f"{place}: put this keyword before the arrays and boxes.")
            self.properties = Properties(shape)
            self.box = self.properties.whole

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
        if target not in ARRAYS:
            self.ignored.append(target)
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

"""The keywords of a deck that are not applied, and which of those would change the flow."""

import re

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.eclipse.keywords import Scanner
from mlmcuq.meshes.grids.grid import Caveat, listed
from mlmcuq.meshes.grids.passage import to_number

RECORD_OF_WORDS = re.compile(r"FILEUNIT|GDORIENT|PINCH|GRIDOPTS|RPT(?:GRID|INIT|SOL|PROPS|RST)")
FACTOR = re.compile(r"MULT([XYZ])-?|NTG")
TRANSMISSIBILITY = re.compile(r"TRAN([XYZ])")
LOCAL_GRIDS = ("CARFIN", "RADFIN", "RADFIN4", "REFINE")
CONNECTIONS = {"MULTFLT": 1, "MULTREGT": 2, "EDITNNC": 6, "EDITNNCR": None, "NNC": None}
"""Where each record has its multiplier, if it has one."""
OTHER_FLOW = re.compile(r"PERM(?!AVE).*|DUALPORO|DUALPERM|CARFIN|RADFIN4?|REFINE")


class LeftOut:
    def __init__(self) -> None:
        self.keywords: list[str] = []
        self.caveats: dict[Caveat, None] = {}
        self._faults: list[tuple[str, str]] = []
        """Their names, and the axes that they lie across."""

    def skip(self, keyword: str, scanner: Scanner) -> None:
        """Moves past the keyword's data."""
        self.keywords.append(keyword)
        if keyword in ("SKIP", "SKIP100"):
            self.keywords[-1] = f"{keyword} … ENDSKIP"
            scanner.skip_past("ENDSKIP", keyword)
        elif keyword in LOCAL_GRIDS:
            scanner.skip_past("ENDFIN", keyword)
        elif keyword == "TITLE":
            scanner.skip_past(".*", keyword)
            scanner.skip_line()
        elif keyword in ("RADIAL", "SPIDER"):
            raise InputError(
                f"line {scanner.line}: the grid is radial, and only Cartesian grids can be read."
            )
        elif keyword == "GDFILE":
            scanner.paths(keyword)
            self._refuse("GDFILE keeps the geometry in a binary file, which is not read")
        elif RECORD_OF_WORDS.fullmatch(keyword):
            scanner.items(keyword)
        elif keyword == "FAULTS":
            faces = [(items[0], (items + [None] * 8)[7]) for _, items in scanner.records(keyword)]
            self._faults += [(name or "", (face or "X")[0]) for name, face in faces]
        elif keyword in CONNECTIONS:
            self._connections(keyword, scanner)
        elif FACTOR.fullmatch(keyword):
            words = {word.rpartition("*")[2] or "1" for word in scanner.data(keyword).text.split()}
            self._changed(keyword, any(to_number(word) != 1 for word in words))
        else:
            scanner.skip_data()
            self._changed(keyword, True)
        if OTHER_FLOW.fullmatch(keyword):
            self.caveats[Caveat(f"A reservoir simulator would give another flow: {keyword} was ignored.")] = (
                None
            )

    def edit(self, operation: str, target: str, value: float | None) -> None:
        """Records an operation on an array that is not read."""
        self.keywords.append(target)
        keeps = operation == "MULTIPLY" or (operation == "EQUALS" and FACTOR.fullmatch(target))
        self._changed(target, not (keeps and value == 1))

    def account(self) -> list[str]:
        names = list(dict.fromkeys(self.keywords))
        return [f"Keywords passed over: {listed(names, 60)}."] * bool(names)

    def _connections(self, keyword: str, scanner: Scanner) -> None:
        at = CONNECTIONS[keyword]
        for _, items in scanner.records(keyword):
            if at is not None and to_number((items + [None] * 7)[at] or "1") == 1:
                continue
            if keyword == "MULTFLT":
                start, name = (items[0] or "").partition("*")[0], items[0] or ""
                faces = {
                    face
                    for fault, face in self._faults
                    if fault == name or ("*" in name and fault.startswith(start))
                }
                along = "".join(faces).translate(str.maketrans("XYZIJK", "xyzxyz"))
                self._refuse(f"MULTFLT changes the flow across the fault {name}", along or "xyz")
            else:
                self._refuse(f"{keyword} changes the connections between cells")

    def _changed(self, name: str, changed: bool) -> None:
        if changed and name == "NTG":
            text = "NTG was ignored. A reservoir simulator would multiply the flow along the layers by it."
            self.caveats[Caveat(text, "xy")] = None
        elif changed and (found := FACTOR.fullmatch(name) or TRANSMISSIBILITY.fullmatch(name)):
            self._refuse(
                f"{name} changes the flow between cells, as a fault or barrier does", found[1].lower()
            )

    def _refuse(self, clause: str, along: str = "xyz") -> None:
        self.caveats[Caveat(clause, along, refuses=True)] = None

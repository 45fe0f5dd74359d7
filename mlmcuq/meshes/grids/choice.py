"""Which of a table's columns hold the permeability, and which say where a row belongs."""

import re
from collections.abc import Sequence

from mlmcuq.config.errors import InputError, unknown
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.grid import listed
from mlmcuq.meshes.grids.passage import quoted
from mlmcuq.meshes.grids.values import refuse_other_logarithm
from mlmcuq.user_files import headings

ALONG_AXIS = re.compile(r"(?:k|perm(?:eability)?)[ _-]?([xyz])\1?\b", re.IGNORECASE)
PERMEABILITY = re.compile(r"k\b|perm|(?:hydraulic.)?conductivity", re.IGNORECASE)
STEM = r"(?:k|perm(?:eability)?|(?:hyd(?:raulic)?_?)?cond(?:uctivity)?)"
DIRECTIONS = {
    "x": re.compile(rf"{STEM}_?(?:xx?|11)(?:_|$)"),
    "y": re.compile(rf"{STEM}_?(?:yy?|22)(?:_|$)"),
    "z": re.compile(rf"(?:{STEM}_?(?:zz?|33|v|vert(?:ical)?)|vk|vertical_{STEM})(?:_|$)"),
}
OTHER_NAMES = re.compile(rf"(?:(?:horizontal_)?{STEM}|hk|k[hsf]|ksat|transmissivity)(?:_|$)")
STATISTIC = re.compile(r"/k|(?:^|_)(?:ratio|sd|std|stdev|var|variance|error|anisotropy)(?:_|$)")
OTHER_PROPERTY = re.compile(r"(?:poro|poros\w+|phi|facies|zone|head|pressure|ntg|thickness)(?:_|$)")
INDICES = {"x": ("i", "ix", "col", "column"), "y": ("j", "iy", "row"), "z": ("iz", "lay", "layer")}
ROW_NUMBERS = re.compile(r"|id|index|fid|objectid|no|nr|node|cell|cell_?id|unnamed:_\d+")


def locator(name: str) -> tuple[str, str] | None:
    """The axis that a heading speaks of, and whether it is a "coordinate", a "depth" or an "index"."""
    if axis := headings.coordinate(name):
        return axis, "coordinate"
    word = headings.bare(name)
    if re.fullmatch(r"(?:depth|tvd(?:ss)?)(?:_m|_ft)?", word):
        return "z", "depth"
    return next(
        ((axis, "index") for axis, words in INDICES.items() if word.removesuffix("_index") in words), None
    )


def direction(name: str) -> str | None:
    """The axis of the permeability that a heading names, "" if it gives none, or None for other headings."""
    word = _without_logarithm(name)
    if STATISTIC.search(word):
        return None
    for axis, pattern in DIRECTIONS.items():
        if pattern.match(word):
            return axis
    if found := ALONG_AXIS.match(name):
        return found[1].lower()
    return "" if PERMEABILITY.match(word) or OTHER_NAMES.match(word) else None


def known_headings(names: Sequence[str], section: GridFile) -> int:
    """How many of a row's cells read as headings of a grid's table."""
    asked = [name.casefold() for name in section.column or ()]
    return sum(
        name[:1] not in "0123456789"
        and bool(name.casefold() in asked or locator(name) or direction(name) is not None)
        for name in names
    )


def choose(names: Sequence[str], free: Sequence[int], section: GridFile) -> tuple[dict[str, int], list[str]]:
    """The columns by their axes, or by "" for all, among those that are `free`. And notes."""
    chosen, notes = _asked(names, section.column) if section.column else _by_name(names, free, section)
    for at in chosen.values():
        refuse_other_logarithm(names[at], section, "the column")
    return chosen, notes


def _asked(names: Sequence[str], asked: Sequence[str]) -> tuple[dict[str, int], list[str]]:
    columns = []
    for wanted in asked:
        for same in (str, str.casefold, headings.bare):
            if found := [at for at, name in enumerate(names) if same(name) == same(wanted)]:
                break
        if len(found) != 1:
            raise InputError(
                f"several columns are headed {quoted(wanted)}." if found else unknown("column", wanted, names)
            )
        columns += found
    return dict(zip("xyz" if len(columns) > 1 else [""], columns, strict=False)), []


def _by_name(
    names: Sequence[str], free: Sequence[int], section: GridFile
) -> tuple[dict[str, int], list[str]]:
    likely = [at for at in free if direction(names[at]) is not None]
    # A table may have both the permeability and its logarithm.
    converts = section.logarithm in ("log10", "ln")
    likely = [at for at in likely if bool(headings.logarithm(names[at])) == converts] or likely
    along = [(str(direction(names[at])), at) for at in likely if direction(names[at])]
    plain = [at for at in likely if not direction(names[at])]
    plain = [at for at in plain if PERMEABILITY.match(names[at])] or plain
    chosen = dict(along)
    if "x" not in chosen and len(plain) == 1:
        chosen["x"] = plain[0]
    if "x" in chosen and len(dict(along)) == len(along):
        return chosen if len(chosen) > 1 else {"": chosen["x"]}, []
    rest = likely or [at for at in free if not ROW_NUMBERS.fullmatch(headings.bare(names[at]))]
    if len(rest) == 1 and not OTHER_PROPERTY.match(word := headings.bare(names[rest[0]])):
        return {"": rest[0]}, [f"The column {quoted(names[rest[0]])} was taken as the permeability."] * (
            word != "value"
        )
    raise InputError(
        f"cannot tell which of the columns {listed(list(map(quoted, names)))} are permeabilities. "
        "Name one with `column`, or head them `k`, or `kx`, `ky` and `kz`. "
        "If the names are a title, put # before them."
    )


def _without_logarithm(name: str) -> str:
    if not headings.logarithm(name):
        return headings.bare(name)
    # In log10(k), the brackets hold the name and not a unit.
    word = re.sub(r"log[ _]?10|log[ _]?e\b|log|lg|ln", " ", name.casefold(), count=1)
    return headings.bare(re.sub(r"[()\[\]]", " ", word))

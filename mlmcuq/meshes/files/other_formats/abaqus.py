"""Abaqus's input files, where meshio alone would lose nodes or put the wrong cells in a set.

meshio keeps only the last *NODE block, stops a block at a comment, and drops an included file's sets. It
gives the n-th ELSET of an *ELEMENT line to the n-th block, which is wrong once a block has none or two
share one, and it does not line up a set of sets with the blocks at all.
"""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.other_formats.convert import raw_mesh
from mlmcuq.meshes.files.other_formats.quiet import read_quietly
from mlmcuq.meshes.files.raw import RawMesh
from mlmcuq.meshes.files.text import text_of

INPUT = re.compile(
    r"^\*(INCLUDE|NODE|ELEMENT)\s*(,.*)?,\s*INPUT\s*=\s*([^,\n]+)(.*)", re.IGNORECASE | re.MULTILINE
)
SOLID = re.compile("(?:D?C(?:PE|PS|AX)|DC2D|D?C(3D))([0-9]+)[A-Z]*")
"""meshio knows few of the types for pore pressure and heat. Their cells are those of these."""
PLAIN_TYPES = {"3": "CPS3", "4": "CPS4", "6": "CPE6", "8": "S8R"}


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    data: str

    @property
    def words(self) -> list[str]:
        return self.data.replace(",", " ").replace('"', "").split()


def parse_abaqus(path: Path) -> RawMesh:
    companions: list[Path] = []
    cards = _cards(_with_includes([path], companions))
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    nodes = "".join(card.data for card in cards if card.keyword == "NODE")
    numbers = re.findall(r"^\s*(\d+)", nodes, re.MULTILINE)
    if len(set(numbers)) < len(numbers) or len(instances) > 1:
        raise InputError("there are several parts, each with its own node numbers. Merge the parts first.")
    if any(word.strip("+-0.eE") for card in instances for word in card.words):
        raise InputError("*INSTANCE moves the part. Write the input file without parts and assemblies.")
    elements = [f"*ELEMENT, TYPE={_type(card)}\n{card.data}" for card in cards if card.keyword == "ELEMENT"]
    source = read_quietly(io.StringIO("".join(["*NODE\n", nodes, *elements])), "abaqus")
    source.cell_sets = _sets(cards, source)
    source.point_sets = {card.options["NSET"]: () for card in cards if card.options.get("NSET")}
    return replace(raw_mesh(source, "abaqus"), companions=tuple(companions))


def _with_includes(trail: list[Path], companions: list[Path]) -> str:
    """The text of the last file in the trail of inclusions, without comments and blank lines."""

    def included(found: re.Match[str]) -> str:
        name = found[3].strip().strip('"').replace("\\", "/")
        # Abaqus looks in the job's folder, and other programs beside the file that asks.
        path = next(
            (path for path in (trail[0].parent / name, trail[-1].parent / name) if path.is_file()), None
        )
        if path is None:
            raise InputError(f"{trail[-1].name} includes {name}, and there is no such file.")
        if any(map(path.samefile, trail)):
            raise InputError(f"{name} includes itself.")
        companions.append(path)
        heading = "" if found[1].upper() == "INCLUDE" else f"*{found[1]}{found[2] or ''}{found[4]}\n"
        return heading + _with_includes([*trail, path], companions)

    lines = (line.strip() for line in text_of(trail[-1]).splitlines())
    text = "\n".join(line for line in lines if line and not line.startswith("**"))
    return INPUT.sub(included, text)


def _cards(text: str) -> list[Card]:
    cards = []
    for card in re.split(r"^\*", text + "\n", flags=re.MULTILINE)[1:]:
        heading, _, data = card.partition("\n")
        while heading.endswith(",") and "=" in data.partition("\n")[0]:  # the heading goes on
            more, _, data = data.partition("\n")
            heading += more
        keyword, *parts = heading.split(",")
        pairs = (part.partition("=") for part in parts)
        options = {name.strip().upper(): value.strip().strip('"') for name, _, value in pairs}
        cards.append(Card(keyword.strip().upper(), options, data))
    return cards


def _type(card: Card) -> str:
    name = card.options.get("TYPE", "").upper()
    if not (found := SOLID.fullmatch(name)):
        return name
    return f"C3D{found[2]}" if found[1] else PLAIN_TYPES.get(found[2], name)


def _sets(cards: list[Card], source: Any) -> dict[str, list[Ints]]:
    numbers: list[Ints] = []
    sets: dict[str, list[Ints]] = {}
    for card in cards:
        if card.keyword == "ELEMENT":
            width = source.cells[len(numbers)].data.shape[-1] + 1
            members: Ints = np.array(card.words[::width], dtype=np.int64)
            numbers.append(members)
        elif card.keyword == "ELSET":
            members = _members(card, sets)
        else:
            continue
        if name := card.options.get("ELSET"):
            sets.setdefault(name, []).append(members)
    return {
        name: [np.flatnonzero(np.isin(block, np.concatenate(parts))) for block in numbers]
        for name, parts in sets.items()
    }


def _members(card: Card, sets: dict[str, list[Ints]]) -> Ints:
    entries = [entry.strip().strip('"') for entry in re.split("[,\n]", card.data)]
    names = {entry.upper() for entry in entries if entry and not entry.isdecimal()}
    numbers = [int(entry) for entry in entries if entry.isdecimal()]
    if unknown := names - {name.upper() for name in sets}:
        raise InputError(
            f"the set '{card.options.get('ELSET')}' lists '{min(unknown)}', which is no earlier set."
        )
    if "GENERATE" in card.options:
        rows = ([int(word) for word in re.findall(r"\d+", line)] for line in card.data.splitlines())
        ranges = [np.arange(row[0], row[1] + 1, max([*row, 1][2], 1)) for row in rows if len(row) > 1]
        return np.concatenate([np.arange(0), *ranges])
    nested = [part for name, parts in sets.items() if name.upper() in names for part in parts]
    return np.concatenate([np.array(numbers, dtype=np.int64), *nested])

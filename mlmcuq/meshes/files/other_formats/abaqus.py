"""Abaqus's element sets, where meshio would put the wrong cells in them.

meshio gives the n-th ELSET of an *ELEMENT line to the n-th block, which is wrong once a block has none
or two share one, and it does not line up a set of sets with the blocks at all.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import InputError

SET_NAME = re.compile(r"ELSET\s*=\s*([^,]+)", re.IGNORECASE)


def mend_sets(path: Path, source: Any) -> None:
    """Replace the cell sets of meshio's mesh `source`."""
    cards = _cards(path)
    if sum(keyword == "NODE" for keyword, _, _ in cards) > 1:
        raise InputError("there are several *NODE blocks, of which meshio keeps one. Merge the parts first.")
    if any(keyword == "INCLUDE" for keyword, _, _ in cards):
        source.cell_sets = {}
        return
    numbers: list[Ints] = []
    sets: dict[str, list[Ints]] = {}
    for keyword, options, words in cards:
        if keyword == "ELEMENT":
            cells = source.cells[len(numbers)]
            members: Ints = np.array(words[:: cells.data.shape[-1] + 1], dtype=np.int64)
            numbers.append(members)
        elif keyword == "ELSET":
            members = _members(options, words, sets)
        else:
            continue
        if name := SET_NAME.search(options):
            sets.setdefault(name[1].strip().strip('"'), []).append(members)
    source.cell_sets = {
        name: [np.flatnonzero(np.isin(block, np.concatenate(parts))) for block in numbers]
        for name, parts in sets.items()
    }


def _cards(path: Path) -> list[tuple[str, str, list[str]]]:
    """Each keyword with its options and the words of its data lines."""
    cards: list[tuple[str, str, list[str]]] = []
    for card in re.split(r"^\*", path.read_text(errors="replace"), flags=re.MULTILINE)[1:]:
        heading, _, data = card.partition("\n")
        keyword, _, options = heading.partition(",")
        keyword = keyword.strip().upper()
        if keyword.startswith("*") and cards and cards[-1][0] in ("NODE", "ELEMENT") and data.strip():
            raise InputError(
                f"meshio would stop reading *{cards[-1][0]} at the comment '*{heading}'. Remove it."
            )
        if not keyword.startswith("*"):
            cards.append((keyword, options, []))
        if cards and cards[-1][0] in ("ELEMENT", "ELSET"):
            cards[-1][2].extend(data.replace(",", " ").split())
    return cards


def _members(options: str, words: list[str], sets: dict[str, list[Ints]]) -> Ints:
    numbers = [int(word) for word in words if word.isdecimal()]
    if "GENERATE" in options.upper() and len(numbers) == 3:
        return np.arange(numbers[0], numbers[1] + 1, numbers[2])
    nested = [part for word in words for part in sets.get(word, ())]
    return np.concatenate([np.array(numbers, dtype=np.int64), *nested])

"""Documents for a terminal or a log file."""

import io
import textwrap
from collections.abc import Sequence
from dataclasses import replace

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from mlmcuq.report.document import Document, Table

LEAST_ROOM = 28
"""For the first column, before it is folded."""


def rich_table(table: Table) -> RichTable:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1), collapse_padding=True)
    for index, column in enumerate(table.columns):
        drawn.add_column(Text(column), justify="right" if index else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*map(Text, row))  # as Text, brackets in a name are not markup
    return drawn


def render(document: Document, width: int = 80) -> str:
    blocks = (
        "\n\n".join(_fitted(part, width)) if isinstance(part, Table) else _wrapped(part, width)
        for part in document
    )
    return "\n\n".join(blocks) + "\n"


def _fitted(table: Table, width: int) -> list[str]:
    """A number must never be cut or folded. So the columns that do not fit go on below, beside the first."""
    sizes = [max(map(cell_len, column)) for column in zip(table.columns, *table.rows, strict=False)]
    room = max(width - 2 - sum(size + 2 for size in sizes[1:]), LEAST_ROOM)
    if sizes[0] > room:  # a long label goes on in the next line
        table = replace(table, rows=[[_folded(row[0], room), *row[1:]] for row in table.rows])
        sizes[0] = max(cell_len(line) for row in (table.columns, *table.rows) for line in row[0].split("\n"))
    groups = [[0]]
    for together in _inseparable(table.columns):
        if len(groups[-1]) > 1 and sum(sizes[column] + 2 for column in [*groups[-1], *together]) > width:
            groups.append([0])
        groups[-1] += together
    blocks: list[str] = []
    for group in groups:
        columns, *rows = ([row[index] for index in group] for row in (table.columns, *table.rows))
        title = _wrapped(table.title + ", continued" * bool(blocks), width)
        blocks.append(f"{title}\n{_printed(rich_table(Table('', columns, rows)), 10_000)}")
    return blocks


def _folded(text: str, width: int) -> str:
    return textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _inseparable(columns: Sequence[str]) -> list[list[int]]:
    """Those after the first. A heading that recurs, such as `share`, belongs to the column before it."""
    found: list[list[int]] = []
    for index, column in enumerate(columns[1:], start=1):
        if found and len(found[-1]) == 1 and columns.count(column) > 1:
            found[-1].append(index)
        else:
            found.append([index])
    return found


def _wrapped(text: str, width: int) -> str:
    return _printed(Text(text), width)


def _printed(what: RenderableType, width: int) -> str:
    console = Console(file=io.StringIO(), width=width, color_system=None)
    with console.capture() as captured:
        console.print(what)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())

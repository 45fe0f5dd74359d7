"""Documents for a terminal or a log file."""

import io

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mlmcuq.report.tables import Document, Table


def rich_table(table: Table) -> RichTable:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1), collapse_padding=True)
    for index, column in enumerate(table.columns):
        drawn.add_column(Text(column), justify="right" if index else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*map(Text, row))  # as Text, brackets in a name are not markup
    return drawn


def render(document: Document, width: int = 80) -> str:
    """Tables that do not fit the width run over it, since a number must never be cut or folded."""
    blocks = []
    for part in document:
        console = Console(
            file=io.StringIO(), width=10_000 if isinstance(part, Table) else width, color_system=None
        )
        with console.capture() as captured:
            if isinstance(part, Table):
                console.print(Text(part.title), rich_table(part), sep="\n")
            else:
                console.print(Text(part))
        blocks.append("\n".join(line.rstrip() for line in captured.get().splitlines()))
    return "\n\n".join(blocks) + "\n"

"""mlmc report."""

import json
from pathlib import Path

import click

from mlmcuq.cli import options
from mlmcuq.config.errors import InputError


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--format", "style", type=click.Choice(["table", "json", "csv", "latex"]), default="table")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write to this file.")
def report(files: tuple[Path, ...], style: str, output: Path | None) -> None:
    """Tabulate results. Several files stand side by side."""
    from mlmcuq.report import latex, spreadsheet, tables, terminal
    from mlmcuq.report.summary import summarise
    from mlmcuq.store import hdf5

    summaries = [summarise(hdf5.read(file), str(file)) for file in files]
    if style == "json":
        text = json.dumps(summaries if len(files) > 1 else summaries[0], indent=2) + "\n"
    elif style == "csv":
        text = spreadsheet.render(summaries)
    else:
        document = tables.side_by_side(summaries) if len(files) > 1 else tables.full_report(summaries[0])
        text = latex.render(document) if style == "latex" else terminal.render(document, options.text_width())
    if output is None:
        click.echo(text, nl=False)
        return
    if hdf5.is_hdf5(output):
        raise InputError(f"{output}: the report would replace a result file")
    try:
        output.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{output}: cannot write the report: {error.strerror}") from None

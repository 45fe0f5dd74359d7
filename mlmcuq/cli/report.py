"""mlmc report."""

import json
from pathlib import Path

import click

from mlmcuq.cli import options
from mlmcuq.config.errors import InputError


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format", "style", type=click.Choice(["table", "json", "csv", "latex", "arviz"]), default="table"
)
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write to this file.")
def report(files: tuple[Path, ...], style: str, output: Path | None) -> None:
    """Tabulate results. Several files stand side by side, with their scaling if ranks differ."""
    from mlmcuq.report import latex, spreadsheet, tables, terminal
    from mlmcuq.report.scaling import study
    from mlmcuq.report.scaling_tables import scaling_tables
    from mlmcuq.report.summary import summarise
    from mlmcuq.store import hdf5

    if style == "arviz":
        _export_chains(files, output)
        return
    results, names = [hdf5.read(file) for file in files], [str(file) for file in files]
    found = study(results, names) if len(files) > 1 else None
    summaries = found.summaries if found else [summarise(results[0], names[0])]
    if style == "json":
        text = json.dumps(summaries if found else summaries[0], indent=2) + "\n"
    elif style == "csv":
        text = spreadsheet.render(summaries)
    else:
        if found:
            document = [*tables.side_by_side(summaries), *scaling_tables(found)]
        else:
            document = tables.full_report(summaries[0])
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


def _export_chains(files: tuple[Path, ...], output: Path | None) -> None:
    from mlmcuq.store import hdf5, netcdf

    if len(files) > 1:
        raise InputError("--format arviz takes one result at a time")
    target = output or files[0].with_name(f"{files[0].stem}-chains.nc")
    if hdf5.is_hdf5(target) and not netcdf.is_export(target):
        raise InputError(f"{target}: the chains would replace a result, or other data. Choose another -o.")
    try:
        netcdf.export_chains(files[0], target)
    except OSError as error:
        raise InputError(f"{target}: cannot write the chains: {error.strerror or error}") from None
    click.echo(f"Wrote {target}, which arviz.from_netcdf opens.")

"""mlmc report."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from mlmcuq.cli import options
from mlmcuq.config.errors import InputError

STYLES = ["table", "json", "csv", "latex", "html", "arviz", "geojson"]


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--format", "style", type=click.Choice(STYLES), help="Table, unless -o ends in .html.")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write to this file.")
@click.option(
    "--exceed", "events", multiple=True, metavar="EVENT", help='Give the probability of "q > 2" or "q < 2".'
)
@click.option(
    "--figures", type=click.Path(path_type=Path), metavar="FOLDER", help="Also save each plot there as PDF."
)
@click.option("--quantity", "wanted", multiple=True, metavar="NAME", help="Plot this one [the first 12].")
def report(
    files: tuple[Path, ...],
    style: str | None,
    output: Path | None,
    events: tuple[str, ...],
    figures: Path | None,
    wanted: tuple[str, ...],
) -> None:
    """Show results as tables, or as a page with plots.

    Several files stand side by side, with their scaling if ranks differ.
    """
    from mlmcuq.report.distribution import read_events, with_events
    from mlmcuq.report.scaling import Study, study
    from mlmcuq.report.summary import summarise
    from mlmcuq.store import hdf5
    from mlmcuq.store.inputs import spare_origins

    style = style or ("html" if output and output.suffix.lower() in (".html", ".htm") else "table")
    if wanted and not figures and style != "html":
        raise InputError("--quantity chooses plots, so it needs --format html or --figures")
    names = [str(file) for file in files]
    results = [hdf5.read(file) for file in files]
    for result, name in zip(results, names, strict=True):
        asked = read_events(events, result, name)  # every file must have their quantities
    results = [with_events(result, asked) for result in results]
    if output:
        spare_origins(output, [result.provenance for result in results])
    found = study(results, names) if len(files) > 1 else Study([summarise(results[0], names[0])])
    gallery = None
    if figures or style == "html":
        from mlmcuq.report.figures.gallery import Gallery
        from mlmcuq.report.figures.runs import Run

        gallery = Gallery(list(map(Run, files, results, found.summaries)), wanted)
    if style == "arviz":
        _export_chains(files, output)
    elif style == "geojson":
        _export_maps(files, results[0], output)
    elif style == "html" and not output and sys.stdout.isatty():
        target = Path(f"{files[0].stem}-report.html")
        _write(_text(style, found, gallery), target)
        click.echo(f"Wrote {target}, for a browser.")
    elif style == "table" and asked:
        _write(_probabilities(found.summaries, asked), output)
    else:
        _write(_text(style, found, gallery), output)
    if figures and gallery:
        click.echo(f"Wrote {gallery.save(figures)} PDF files in {figures}.", err=True)


def _text(style: str, found: Any, gallery: Any) -> str:
    from mlmcuq.report import latex, spreadsheet, tables, terminal
    from mlmcuq.report.comparison import side_by_side
    from mlmcuq.report.scaling_tables import scaling_tables

    summaries, several = found.summaries, len(found.summaries) > 1
    if style == "json":
        return json.dumps(summaries if several else summaries[0], indent=2) + "\n"
    if style == "csv":
        return spreadsheet.render(summaries)
    scaling = scaling_tables(found) if several else []
    if style == "html":
        from mlmcuq.report.html import page

        return page.render(gallery, scaling)
    document = [*side_by_side(summaries), *scaling] if several else tables.full_report(summaries[0])
    return latex.render(document) if style == "latex" else terminal.render(document, options.text_width())


def _probabilities(summaries: list[Any], events: list[Any]) -> str:
    from mlmcuq.report import comparison, tables, terminal

    document = (
        comparison.of_events(summaries, events) if summaries[1:] else tables.of_events(summaries[0], events)
    )
    return terminal.render(document, options.text_width())


def _write(text: str, output: Path | None) -> None:
    from mlmcuq.store import hdf5

    if output is None:
        click.echo(text, nl=False)
        return
    if hdf5.is_hdf5(output):
        raise InputError(f"{output}: the report would replace a result file")
    try:
        output.write_text(text, encoding="utf-8", errors="replace")  # a file's name may be any bytes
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


def _export_maps(files: tuple[Path, ...], result: Any, output: Path | None) -> None:
    from mlmcuq.report import geojson
    from mlmcuq.store import hdf5, maps

    if len(files) > 1:
        raise InputError("--format geojson takes one result at a time")
    found = maps.answers(result, lambda level: hdf5.read_maps(files[0], level))
    if not found or not all(len(answer.vertices.cells) for answer in found.values()):
        raise InputError(f"{files[0]} has no map with samples. A quantity of kind field gives one.")
    target = output or files[0].with_name(f"{files[0].stem}-maps.geojson")
    _write(geojson.render(found), target)
    click.echo(f"Wrote {target}, for a GIS. Give it the model's coordinate system there.")

"""mlmc run."""

import sys
from pathlib import Path

import click

from mlmcuq.cli import options
from mlmcuq.cli.importing import quick_imports
from mlmcuq.cli.starting import start_ranks


@click.command()
@options.config
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="The result file [CONFIG's name with .h5]."
)
@options.ranks
@options.settings
@click.option("--overwrite", is_flag=True, help="Start afresh, and replace what the output holds.")
def run(
    config: Path, output: Path | None, ranks: int | None, settings: tuple[str, ...], overwrite: bool
) -> None:
    """Run a config, or resume it.

    A tighter tolerance reuses the samples that the result already holds. The exit status is 0 when
    done, 2 for bad input, and 3 if the run stopped short of its tolerance.
    """
    start = start_ranks(ranks)
    with quick_imports():
        from mlmcuq.cli.session import Session
        from mlmcuq.report import numerics_tables, paraview, tables, terminal
        from mlmcuq.report.summary import summarise
        from mlmcuq.store.result import Result
        from mlmcuq.study.output import check_output, fields_path, output_path
        from mlmcuq.study.plan import Plan, load_plan

    def load() -> Plan:
        return check_output(load_plan(config, settings), output, overwrite)

    def conclude(plan: Plan, result: Result) -> None:
        path = output_path(plan, output)
        summary = summarise(result, str(path))
        asked = bool(plan.config.distribution.quantiles)
        document = [
            *tables.answer(summary, with_quantiles=asked),
            *numerics_tables.field_lengths(summary["sampler"]),
        ]
        if paraview.write_fields(fields_path(path), result):
            document.append(f"The maps are in {fields_path(path)}, for ParaView.")
        click.echo(terminal.render(document, options.text_width()), nl=False)

    sys.exit(Session(load, lambda plan: output_path(plan, output), conclude, overwrite).run(start))

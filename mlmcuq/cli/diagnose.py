"""mlmc diagnose."""

import json
import sys
import tempfile
from pathlib import Path

import click

from mlmcuq.cli import options
from mlmcuq.cli.importing import quick_imports
from mlmcuq.cli.starting import start_ranks


@click.command()
@options.config
@click.option("--levels", type=click.IntRange(min=2), help="How many levels [those that take seconds].")
@click.option("--samples", type=click.IntRange(min=2), help="Samples on each level [a few seconds' worth].")
@click.option("--format", "style", type=click.Choice(["table", "json", "latex"]), default="table")
@options.ranks
@options.settings
def diagnose(
    config: Path,
    levels: int | None,
    samples: int | None,
    style: str,
    ranks: int | None,
    settings: tuple[str, ...],
) -> None:
    """Study convergence: covariance, rates, telescoping, and cost against plain Monte Carlo."""
    start = start_ranks(ranks)
    with quick_imports():
        from mlmcuq.cli.session import Session
        from mlmcuq.report import diagnosis, latex, terminal
        from mlmcuq.report.summary import summarise
        from mlmcuq.store.result import Result
        from mlmcuq.study.convergence import convergence_plan
        from mlmcuq.study.plan import Plan, load_plan

    def load() -> Plan:
        return convergence_plan(load_plan(config, settings), levels, samples)

    def conclude(plan: Plan, result: Result) -> None:
        if result.status != "finished":
            return
        found = diagnosis.diagnose(summarise(result, str(config)), plan.hierarchy.expectations)
        if style == "json":
            click.echo(json.dumps(found, indent=2))
        elif style == "latex":
            click.echo(latex.render(diagnosis.document(found)), nl=False)
        else:
            click.echo(terminal.render(diagnosis.document(found), options.text_width()), nl=False)

    with tempfile.TemporaryDirectory() as folder:
        sys.exit(Session(load, lambda plan: Path(folder, "study.h5"), conclude, probed=True).run(start))

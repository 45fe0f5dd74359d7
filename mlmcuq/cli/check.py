"""mlmc check."""

from pathlib import Path

import click

from mlmcuq.cli import options


@click.command()
@options.config
@options.settings
def check(config: Path, settings: tuple[str, ...]) -> None:
    """Validate a config and its files. Show levels, names, κ and memory."""
    from mlmcuq.cli.session import has_firedrake
    from mlmcuq.report import terminal
    from mlmcuq.study.overview import overview
    from mlmcuq.study.plan import load_plan

    document = overview(load_plan(config, settings))
    if not has_firedrake():
        document.append("Warning: Firedrake is not installed here, and `mlmc run` needs it.")
    click.echo(terminal.render([*document, f"{config} is valid."], options.text_width()), nl=False)

"""mlmc check."""

from pathlib import Path

import click

from mlmcuq.cli import options


@click.command()
@options.config
@click.option(
    "-n", "--ranks", type=click.IntRange(min=1), help="For so many ranks [as `mlmc run` would start]."
)
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE.png",
    help="Draw the coefficient's grid as it was read, north up.",
)
@options.settings
def check(config: Path, ranks: int | None, plot: Path | None, settings: tuple[str, ...]) -> None:
    """Validate a config and its files. Show levels, names, κ and memory."""
    from mlmcuq.cli.coefficient import describe, draw
    from mlmcuq.cli.libraries import lacking
    from mlmcuq.cli.session import local_ranks, start_alone
    from mlmcuq.parallel.machine import cores
    from mlmcuq.parallel.ranks import can_launch
    from mlmcuq.report import terminal
    from mlmcuq.study.overview import overview
    from mlmcuq.study.plan import load_plan

    plan = load_plan(config, settings)
    if plot:
        draw(plan, plot)
    if not lacking(plan):
        plan = start_alone(plan)
    ranks = ranks or (local_ranks(plan) if can_launch() else 1)
    memory = plan.memory(min(ranks, cores()))  # more would be on other machines like this one
    plan.check_memory(ranks, memory)
    document = overview(plan, ranks, memory)
    document[1:1] = describe(plan, plot)
    if advice := lacking(plan, ranks):
        document.append(f"Warning: {advice}")
    click.echo(terminal.render([*document, f"{config} is valid."], options.text_width()), nl=False)

"""mlmc slurm."""

import os
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mlmcuq.cli import options
from mlmcuq.config.errors import InputError

if TYPE_CHECKING:
    from mlmcuq.slurm.job import Job
    from mlmcuq.study.plan import Plan

MAX_RESTARTS = 20
PATH = click.Path(path_type=Path)


def _counts(context: click.Context, option: click.Parameter, text: str | None) -> list[int | None]:
    if text is None:
        return [None]
    return [click.IntRange(min=1)(part, option, context) for part in text.split(",")]


def _job_options(command: Any) -> Any:
    """Those that decide what a job does, whatever its resources."""
    for option in (
        click.option("--command", help="How the job calls mlmc [this installation, if it can run CONFIG]."),
        click.option("--setup", multiple=True, metavar="LINE", help="Bash to run first: 'module load x'."),
        click.option("--launcher", default="srun", help="srun or mpiexec, with any options [srun]."),
        click.option(
            "--max-restarts", type=click.IntRange(min=0), help=f"Requeue at most so often [{MAX_RESTARTS}]."
        ),
        click.option("--requeue", is_flag=True, help="At the time limit, queue again until it is done."),
        options.settings,
        options.config,
    ):
        command = option(command)
    return command


@click.command()
@click.option("-o", "--output", type=PATH, help="Write the script to this file.")
@click.option("--overwrite", is_flag=True, help="Replace that file. A job never replaces a result.")
@click.option("--result", type=PATH, help="The result file, or a scaling study's folder.")
@click.option("-N", "--nodes", callback=_counts, metavar="N", help="Nodes [1].")
@click.option("-n", "--ranks", callback=_counts, metavar="N", help="Ranks in all [one per core].")
@click.option("--ranks-per-node", type=click.IntRange(min=1), help="Ranks on each node.")
@click.option("-t", "--time", help="The time limit: 90 (minutes), 2h, 02:00:00 or 1-12:00:00.")
@click.option("--warning", type=click.IntRange(1, 65535), help="Save so many seconds before it [120].")
@click.option("--memory", help="Memory for each rank, such as 4GB.")
@click.option("-p", "--partition", help="The partition.")
@click.option("-A", "--account", help="The account to charge.")
@click.option("-J", "--job-name", help="The job's name [CONFIG's].")
@click.option("--log", type=PATH, help="The job's log [slurm-JOB.out].")
@click.option("--sbatch", multiple=True, metavar="OPTION", help="Any other option: --sbatch=--qos=long.")
@click.option(
    "--scaling",
    type=click.Choice(["strong", "weak", "weak-mesh"]),
    help="A study over --ranks 1,2,4 or --nodes 1,2,4: of the same work, more samples, or finer meshes.",
)
@_job_options
def slurm(
    output: Path | None,
    overwrite: bool,
    result: Path | None,
    nodes: list[int | None],
    ranks: list[int | None],
    ranks_per_node: int | None,
    time: str | None,
    warning: int | None,
    memory: str | None,
    partition: str | None,
    account: str | None,
    job_name: str | None,
    log: Path | None,
    sbatch: tuple[str, ...],
    scaling: str | None,
    **job_options: Any,
) -> None:
    """Write an sbatch script that runs a config, or resumes it.

    As in `mlmc slurm CONFIG --nodes 4 --time 12h --requeue | sbatch`. A scaling study's script
    submits several jobs, so give it to bash instead.
    """
    from dataclasses import replace

    from mlmcuq.cli import jobs
    from mlmcuq.slurm import resources
    from mlmcuq.slurm.quoting import UNPRINTABLE

    job, plan = _job(**job_options)
    asked = resources.Resources(
        name=job_name or UNPRINTABLE.sub("_", job.config.stem),
        minutes=None if time is None else resources.minutes(time),
        warning=warning,
        partition=partition,
        account=account,
        megabytes=None if memory is None else resources.megabytes(memory),
        log=log and log.absolute(),
        others=sbatch,
    )
    if len(nodes) > 1 and len(ranks) > 1:
        raise InputError("give a list to --nodes or to --ranks, not to both")
    sizes = [resources.Size(*counts, ranks_per_node) for counts in product(nodes, ranks)]
    if asked.megabytes and not plan.config.parallel.memory:
        # Not every Slurm shows a job its limit, and groups are sized by it.
        job = replace(job, settings=[*job.settings, f"parallel.memory={asked.megabytes}MiB"])

    if scaling:
        text, results = jobs.study(scaling, job, plan, asked, sizes, result)
    else:
        text, results = jobs.one_job(job, plan, asked, sizes, result)

    if output is None:
        click.echo(os.fsencode(text), nl=False)
        return
    jobs.write_script(output, os.fsencode(text), overwrite, [*plan.paths_read, *results])
    click.echo(f"Wrote {output}. Give it to {'bash' if scaling else 'sbatch'}.", err=True)


@click.command("slurm-commands", hidden=True)
@click.option("-o", "--output", type=PATH, help="The result file [CONFIG's name with .h5].")
@_job_options
def slurm_commands(output: Path | None, **job_options: Any) -> None:
    """Write a job's commands without its #SBATCH lines, for a job that is running to evaluate."""
    from mlmcuq.cli.jobs import checked_result

    job, plan = _job(**job_options)
    result = checked_result(plan, output)
    click.echo(os.fsencode("\n\n".join(job.commands(result))))


def _job(
    config: Path,
    settings: Sequence[str],
    requeue: bool,
    max_restarts: int | None,
    launcher: str,
    setup: Sequence[str],
    command: str | None,
) -> tuple["Job", "Plan"]:
    from mlmcuq.cli.jobs import THIS_MLMC
    from mlmcuq.cli.libraries import lacking
    from mlmcuq.installation import beside_python
    from mlmcuq.parallel.which_mpi import mpiexec
    from mlmcuq.slurm.job import Job, split
    from mlmcuq.study.plan import load_plan

    plan, starter = load_plan(config, settings), split("--launcher", launcher)
    # If this installation cannot run it, the job must find another, as by its set-up lines.
    default = ["mlmc"] if lacking(plan, ranks=2) else THIS_MLMC
    mlmc = default if command is None else split("--command", command)
    restarts = MAX_RESTARTS * requeue if max_restarts is None else max_restarts
    if (
        mlmc == THIS_MLMC
        and starter[0] == "mpiexec"
        and (ours := beside_python("mpiexec"))
        and ours == mpiexec()
    ):
        starter[0] = ours  # it need not be on the job's PATH
    return Job(config, settings, mlmc, starter, setup, restarts), plan

"""mlmc slurm."""

import os
import sys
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
# -P keeps a folder of the user's that happens to be named like a module off the path.
THIS_MLMC = [sys.executable, "-P", "-m", "mlmcuq"]
PATH = click.Path(path_type=Path)


def _counts(context: click.Context, option: click.Parameter, text: str | None) -> list[int | None]:
    if text is None:
        return [None]
    return [click.IntRange(min=1)(part, option, context) for part in text.split(",")]


def _job_options(command: Any) -> Any:
    """Those that decide what a job does, whatever its resources."""
    for option in (
        click.option("--command", help="How the job calls mlmc [this installation, if it has Firedrake]."),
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

    from mlmcuq.slurm import resources
    from mlmcuq.slurm.job import script
    from mlmcuq.slurm.quoting import UNPRINTABLE
    from mlmcuq.study.plan import load_plan

    job = _job(**job_options)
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
    plan = load_plan(job.config, job.settings)
    if asked.megabytes and not plan.config.parallel.memory:
        # Not every Slurm shows a job its limit, and groups are sized by it.
        job = replace(job, settings=[*job.settings, f"parallel.memory={asked.megabytes}MiB"])

    if scaling:
        from mlmcuq.slurm.scaling import series, study_script

        if log:
            raise InputError("--log: the jobs of a scaling study keep their logs beside their results")
        runs, folder = series(scaling, plan, sizes), result or Path(f"{job.config.stem}-{scaling}")
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: a scaling study's results need a folder, and this is a file")
        results = [folder / f"{run.name}.h5" for run in runs]
        for run, path in zip(runs, results, strict=True):
            own = load_plan(job.config, [*job.settings, *run.settings]) if run.settings else plan
            if folder.exists():
                _checked_result(own, path)
        text = study_script(job, asked, runs, folder, THIS_MLMC)
    else:
        if len(sizes) > 1:
            raise InputError("a list of --nodes or --ranks needs --scaling strong, weak or weak-mesh")
        if log and (log.is_dir() or not log.absolute().parent.is_dir()):
            raise InputError(f"--log {log}: must be a file in a folder that exists, or the job fails unseen")
        results = [_checked_result(plan, result)]
        if log and log.resolve() in (job.config.resolve(), results[0].resolve()):
            raise InputError(f"--log {log}: the log would be written into the config or the result")
        text = script([*sizes[0].options(), *asked.options(), *job.options()], job.commands(results[0]))

    if output is None:
        click.echo(os.fsencode(text), nl=False)
        return
    _write(output, os.fsencode(text), overwrite, [job.config, *results])
    click.echo(f"Wrote {output}. Give it to {'bash' if scaling else 'sbatch'}.", err=True)


@click.command("slurm-commands", hidden=True)
@click.option("-o", "--output", type=PATH, help="The result file [CONFIG's name with .h5].")
@_job_options
def slurm_commands(output: Path | None, **job_options: Any) -> None:
    """Write a job's commands without its #SBATCH lines, for a job that is running to evaluate."""
    from mlmcuq.study.plan import load_plan

    job = _job(**job_options)
    result = _checked_result(load_plan(job.config, job.settings), output)
    click.echo(os.fsencode("\n\n".join(job.commands(result))))


def _job(
    config: Path,
    settings: Sequence[str],
    requeue: bool,
    max_restarts: int | None,
    launcher: str,
    setup: Sequence[str],
    command: str | None,
) -> "Job":
    from mlmcuq.cli.libraries import has_firedrake
    from mlmcuq.slurm.job import Job, split

    # Without Firedrake here, the job must find another installation, as by its set-up lines.
    default = THIS_MLMC if has_firedrake() else ["mlmc"]
    mlmc = default if command is None else split("--command", command)
    restarts = MAX_RESTARTS * requeue if max_restarts is None else max_restarts
    return Job(config, settings, mlmc, split("--launcher", launcher), setup, restarts)


def _checked_result(plan: "Plan", option: Path | None) -> Path:
    """What the run would refuse is refused now, and not after hours in the queue."""
    from mlmcuq.cli.session import check_result
    from mlmcuq.store.store import ADVICE
    from mlmcuq.study.output import output_path

    try:
        check_result(plan, option, overwrite=False)
    except InputError as error:
        raise InputError(str(error).replace(ADVICE, "Choose another result, or remove this one.")) from None
    return output_path(plan, option)


def _write(path: Path, content: bytes, overwrite: bool, others: Sequence[Path]) -> None:
    from mlmcuq.store import hdf5

    if path.suffix == ".h5" or hdf5.is_hdf5(path) or path.resolve() in [other.resolve() for other in others]:
        raise InputError(f"{path}: -o names the script, not the config or the result. See --result.")
    try:
        if path.is_file() and not overwrite and path.read_bytes() not in (b"", content):
            raise InputError(f"{path} exists already, and is left as it is. Give --overwrite to replace it.")
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot write the script: {error.strerror}") from None

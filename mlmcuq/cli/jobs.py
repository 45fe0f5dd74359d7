"""The scripts of `mlmc slurm`, once all that their jobs will read and write is checked."""

import sys
from collections.abc import Sequence
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.slurm.job import Job, script
from mlmcuq.slurm.resources import Resources, Size
from mlmcuq.slurm.scaling import series, study_script
from mlmcuq.store import hdf5
from mlmcuq.store.store import ADVICE
from mlmcuq.study.output import check_output, output_path
from mlmcuq.study.plan import Plan, load_plan

# -P keeps a folder of the user's that happens to be named like a module off the path.
THIS_MLMC = [sys.executable, "-P", "-m", "mlmcuq"]


def one_job(
    job: Job, plan: Plan, asked: Resources, sizes: Sequence[Size], result: Path | None
) -> tuple[str, list[Path]]:
    """The script, and the result that it will write."""
    if len(sizes) > 1:
        raise InputError("a list of --nodes or --ranks needs --scaling strong, weak or weak-mesh")
    if (log := asked.log) and (log.is_dir() or not log.parent.is_dir()):
        raise InputError(f"--log {log}: must be a file in a folder that exists, or the job fails unseen")
    path = checked_result(plan, result)
    if log and _among(log, [*plan.paths_read, path]):
        raise InputError(f"--log {log}: the log would be written into the config or the result, or an input")
    return script([*sizes[0].options(), *asked.options(), *job.options()], job.commands(path)), [path]


def study(
    scaling: str, job: Job, plan: Plan, asked: Resources, sizes: Sequence[Size], folder: Path | None
) -> tuple[str, list[Path]]:
    """The script, and the results that its jobs will write."""
    if asked.log:
        raise InputError("--log: the jobs of a scaling study keep their logs beside their results")
    runs, folder = series(scaling, plan, sizes), folder or Path(f"{job.config.stem}-{scaling}")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: a scaling study's results need a folder, and this is a file")
    results = [folder / f"{run.name}.h5" for run in runs]
    for run, path in zip(runs, results, strict=True):
        sized = load_plan(job.config, [*job.settings, *run.settings]) if run.settings else plan
        if folder.exists():
            checked_result(sized, path)
    return study_script(job, asked, runs, folder, THIS_MLMC), results


def _among(path: Path, others: Sequence[Path]) -> bool:
    return path.resolve() in [other.resolve() for other in others]


def checked_result(plan: Plan, option: Path | None) -> Path:
    """What the run would refuse is refused now, and not after hours in the queue."""
    try:
        check_output(plan, option, overwrite=False)
    except InputError as error:
        raise InputError(str(error).replace(ADVICE, "Choose another result, or remove this one.")) from None
    return output_path(plan, option)


def write_script(path: Path, content: bytes, overwrite: bool, others: Sequence[Path]) -> None:
    if path.suffix == ".h5" or hdf5.is_hdf5(path) or _among(path, others):
        raise InputError(
            f"{path}: -o names the script, not the config, an input or the result. See --result."
        )
    try:
        if path.is_file() and not overwrite and path.read_bytes() not in (b"", content):
            raise InputError(f"{path} exists already, and is left as it is. Give --overwrite to replace it.")
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot write the script: {error.strerror}") from None

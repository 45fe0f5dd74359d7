"""Scaling studies: a series of runs on more and more ranks, and the script that submits them."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mlmcuq.config import traits
from mlmcuq.config.errors import InputError, dotted
from mlmcuq.config.estimator import EstimatorSection
from mlmcuq.slurm.job import SHEBANG, Job, fixed_part, script
from mlmcuq.slurm.quoting import file_pattern, here_document, word, words
from mlmcuq.slurm.resources import Resources, Size
from mlmcuq.study.plan import Plan


@dataclass(frozen=True)
class Run:
    size: Size
    settings: Sequence[str]
    """Those that make the config's problem this run's."""

    @property
    def name(self) -> str:
        return f"ranks-{self.size.total}"


def series(kind: str, plan: Plan, sizes: Sequence[Size]) -> list[Run]:
    """The config is the problem of the smallest run."""
    counts = sorted({size.total for size in sizes if size.total})
    if len(counts) < max(len(sizes), 2):
        raise InputError(
            "--scaling needs two or more different sizes: --ranks 1,2,4, "
            "or --nodes 1,2,4 with --ranks-per-node"
        )
    config, where = plan.config, f"{plan.document.path}: --scaling {kind}"
    if kind == "strong" and config.estimator.budget:
        raise InputError(
            f"{where} needs the same work in each run, and estimator.budget fixes the time instead. "
            "Give samples, as in --set 'estimator.samples=[4000, 1000, 200]'."
        )
    if kind != "strong" and not config.fixed_levels:
        raise InputError(
            f"{where} needs the same number of levels in each run. Give levels.count or estimator.samples."
        )
    if (
        kind == "weak-mesh"
        and "quantities" in config.model.without
        and traits.DISTRIBUTED not in config.model.offers
    ):
        raise InputError(f"{where} needs ranks to share a sample, which your own model cannot. Use weak.")
    if kind == "weak-mesh" and not config.meshes:
        raise InputError(f"{where} refines the mesh, and model.kind {config.model.kind} has none. Use weak.")
    runs = []
    for count in counts:
        changes: dict[str, object] = {}
        if kind == "weak":
            changes = _more_samples(config.estimator, count / counts[0])
        elif kind == "weak-mesh":
            changes = _finer_meshes(plan, count, counts[0])
        size = next(size for size in sizes if size.total == count)
        runs.append(Run(size, [f"{key}={json.dumps(value)}" for key, value in changes.items()]))
    return runs


def _more_samples(estimator: EstimatorSection, growth: float) -> dict[str, object]:
    """Samples grow as a tolerance's inverse square. A budget buys more of them by itself."""
    if estimator.samples:
        return {"estimator.samples": [round(count * growth) for count in estimator.samples]}
    if not (given := estimator.rmse or estimator.relative_rmse):
        return {}
    key, factor = f"estimator.{'rmse' if estimator.rmse else 'relative_rmse'}", growth**-0.5
    if isinstance(given, dict):
        return {key: {name: value * factor for name, value in given.items()}}
    return {key: given * factor}


def _finer_meshes(plan: Plan, ranks: int, fewest: int) -> dict[str, object]:
    """Groups grow with the meshes, so that a rank keeps its share of a sample, as in Osborn's paper."""
    dimension = plan.hierarchy.levels[0].shape.dimension
    children = 2**dimension
    times = round(math.log(ranks / fewest, children))
    if fewest * children**times != ranks:
        fitting = ",".join(str(fewest * children**power) for power in range(3))
        raise InputError(
            f"--scaling weak-mesh: a refinement in {dimension}D gives {children} times the cells, "
            f"and {ranks} ranks do not fit that. Use {fitting} and so on."
        )
    changes: dict[str, object] = {
        dotted((*key, "refine")): section.refine + times for key, section in plan.config.meshes.items()
    }
    groups = [size * children**times for size in plan.config.parallel.group_size or [fewest]]
    return changes | {"parallel.group_size": groups if len(groups) > 1 else groups[0]}


def study_script(
    job: Job, resources: Resources, runs: Sequence[Run], folder: Path, here: Sequence[str]
) -> str:
    """`here` stands for `mlmc` where the jobs are submitted."""
    folder = folder.absolute()

    def labels(name: str) -> list[str]:
        return [f"--job-name={resources.name}-{name}", f"--output={file_pattern(folder / name)}.log"]

    # Another job on the node would spoil the timings.
    each_run = script([*resources.options(), *job.options(), "--exclusive"], job.commands(None))
    report = script(
        ["--ntasks=1", "--time=00:10:00", *resources.queue_options()],
        [*job.preamble(), fixed_part("report.sh")],
    )
    calls = [
        words(
            [
                *["submit", f"{run.name}.h5", *run.size.options(), *labels(run.name), "--"],
                *(f"--set={setting}" for setting in run.settings),
            ]
        )
        for run in runs
    ]
    paragraphs = [
        f"{SHEBANG}\n# A scaling study. Run it with bash, to submit its jobs and then its report.",
        f"here=({words(here)})\nfolder={word(folder)}",
        f"run_script() {{\ncat {here_document(each_run)}\n}}",
        f"report_script() {{\ncat {here_document(report)}\n}}",
        fixed_part("study.sh"),
        "\n".join([*calls, words(["submit_report", *labels("report")])]),
    ]
    return "\n\n".join(paragraphs) + "\n"

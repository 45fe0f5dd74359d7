"""The tables of a scaling study."""

import math

from mlmcuq.report.document import Document, Table, amount, number, percent, whole
from mlmcuq.report.scaling import TITLES, Study
from mlmcuq.report.summary import Summary


def scaling_tables(found: Study) -> Document:
    """Osborn's table of whole runs, and Fairbanks's of one sample on each level."""
    runs = sorted((one for one in found.summaries if one["scaling"]), key=lambda one: one["ranks"])
    if not runs:
        return [*found.remarks]
    sizes = [
        [
            f"{run['ranks']:,}",
            *(whole(run["levels"][-1][key]) for key in ("dofs", "samples")),
            f"{sum(level['samples'] for level in run['levels']):,}",
            number(next(iter(run["quantities"].values()))["rmse"], 2),
            run["file"],
        ]
        for run in runs
    ]
    times = [
        [
            f"{run['ranks']:,}",
            *(amount(run["seconds"][part]) for part in ("setup", "sampling", "total")),
            amount(run["scaling"]["speedup"]),
            *(percent(run["scaling"][key]) for key in ("efficiency", "sampling_efficiency")),
        ]
        for run in runs
    ]
    levels = [_level_row(run, index) for index in reversed(range(len(runs[0]["levels"]))) for run in runs]
    kind, fewest = runs[0]["scaling"]["kind"], runs[0]["ranks"]
    return [
        Table(TITLES[kind], ["ranks", "finest dofs", "finest samples", "all samples", "rmse", "file"], sizes),
        Table(
            "Wall seconds and efficiency",
            ["ranks", "set-up", "sampling", "total", "speed-up", "efficiency", "of sampling"],
            times,
        ),
        Table(
            "Wall seconds of one sample on its group, by level",
            ["level", "ranks", "group", "dofs/rank", "s/sample", "iterations", "set-up", "efficiency"],
            levels,
        ),
        f"Speed-up and efficiency are of work per second, against {fewest:,} rank{'s' * (fewest > 1)}. "
        f"The rmse is that of {next(iter(runs[0]['quantities']))}.",
        *found.remarks,
    ]


def _level_row(run: Summary, index: int) -> list[str]:
    level = run["levels"][index]
    group = level["ranks"]
    return [
        str(index),
        *map(whole, (run["ranks"], group, level["dofs"] and math.ceil(level["dofs"] / group))),
        number(level["seconds_per_sample"] / group),
        number(level["iterations_per_sample"]),
        number(sum(level["setup_seconds"].values())),
        percent(run["scaling"]["level_efficiencies"][index]),
    ]

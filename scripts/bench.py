"""Speed and memory against their targets, as ratios in one run. Exits with 1 if one is missed."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from mlmcuq.report.tables import Table, number
from mlmcuq.report.terminal import render

CONFIGS = Path(__file__).parents[1] / "configs"
MLMC = [sys.executable, "-m", "mlmcuq"]


def measure(*arguments: object) -> tuple[float, float]:
    """A command's wall seconds, and the peak bytes of its largest process."""
    print("mlmc", *arguments, file=sys.stderr)
    with tempfile.TemporaryFile() as log:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([*MLMC, *map(str, arguments)], stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, *map(_peak_bytes, [process, *process.children(recursive=True)]))
            time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode())
    return time.perf_counter() - started, peak


def _peak_bytes(process: psutil.Process) -> int:
    try:
        return 1024 * int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):  # it has just ended
        return 0


def flow_cell(output: Path, *settings: str) -> tuple[dict[str, Any], float]:
    """The report and peak bytes of a run on one rank."""
    options = [word for setting in settings for word in ("--set", setting)]
    peak = measure("run", CONFIGS / "flow-cell.yaml", "-o", output, "--overwrite", "-n", 1, *options)[1]
    return json.loads(subprocess.check_output([*MLMC, "report", output, "--format", "json"])), peak


def main(output: Path) -> int:
    flow_cell(output, "model.solver=firedrake", "estimator.samples=[8, 8]")  # fills the caches
    fast, plain = (flow_cell(output, f"model.solver={solver}")[0] for solver in ("auto", "firedrake"))
    samples = [[level["samples"] for level in run["levels"]] for run in (fast, plain)]
    means = [run["quantities"]["outflow"]["mean"] for run in (fast, plain)]
    if samples[0] != samples[1] or abs(means[0] - means[1]) > 1e-8:
        sys.exit(f"The two paths disagree: samples {samples}, means {means}")

    rows, ratios = [], []
    for ours, theirs in zip(fast["levels"], plain["levels"], strict=True):
        seconds = [level["seconds_per_sample"] for level in (ours, theirs)]
        ratios.append(seconds[1] / seconds[0])
        figures = [1e3 * seconds[0], 1e3 * seconds[1], ratios[-1]]
        rows.append([f"{ours['dofs']:,}", f"{ours['samples']:,}", *map(number, figures), theirs["solver"]])
    totals = [[name, *(number(run["seconds"][name]) for run in (fast, plain))] for name in fast["seconds"]]

    example_seconds, example_bytes = measure("run", CONFIGS / "aquifer.yaml", "-o", output, "--overwrite")
    report_seconds = measure("report", output)[0]
    few, many = (flow_cell(output, f"estimator.samples=[{count}]")[1] for count in (10**5, 10**7))
    targets = [
        ("sampling, times the baseline", plain["seconds"]["sampling"] / fast["seconds"]["sampling"], "≥", 30),
        ("coarsest level, times the baseline", ratios[0], "≥", 100),
        ("README example, seconds", example_seconds, "≤", 20),
        ("README example, GB per rank", example_bytes / 1e9, "≤", 1),
        ("mlmc report, seconds", report_seconds, "≤", 1),
        ("memory for 100 times the samples, ratio", many / few, "≤", 1.1),
    ]
    met = [value >= limit if sign == "≥" else value <= limit for _, value, sign, limit in targets]
    verdicts = [
        [name, number(value), f"{sign} {limit}", "yes" if holds else "NO"]
        for (name, value, sign, limit), holds in zip(targets, met, strict=True)
    ]
    columns = ["dofs", "samples", "ms, lanes", "ms, baseline", "ratio", "baseline's solver"]
    tables = [
        Table("2D flow cell at rmse 0.002 on one rank, per sample", columns, rows),
        Table("The same runs, in seconds", ["", "lanes", "baseline"], totals),
        Table("Targets", ["", "measured", "target", "met"], verdicts),
    ]
    print(render([*tables]), end="")
    return int(not all(met))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(Path(folder, "bench.h5")))

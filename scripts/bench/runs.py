"""Benchmarks of whole commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from target import Target

from mlmcuq.report.tables import Table, number

ROOT = Path(__file__).parents[2]
MLMC = [sys.executable, "-m", "mlmcuq"]
SPE10 = Path(os.environ.get("SPE10", ROOT.parent / "shared/data/permeability/spe10_model2_perm.dat.gz"))
Report = dict[str, Any]


def flow_cell(output: Path) -> Iterator[Table | Target]:
    run("flow-cell", output, "model.solver=firedrake", "estimator.samples=[8, 8]")  # fills the caches
    fast, plain = (run("flow-cell", output, f"model.solver={solver}")[0] for solver in ("auto", "firedrake"))
    samples = [[level["samples"] for level in report["levels"]] for report in (fast, plain)]
    means = [report["quantities"]["outflow"]["mean"] for report in (fast, plain)]
    if samples[0] != samples[1] or abs(means[0] - means[1]) > 1e-8:
        sys.exit(f"The two paths disagree: samples {samples}, means {means}")
    yield _by_level("2D flow cell at rmse 0.002, per sample", fast, plain)
    yield Table(
        "The same runs, in seconds",
        ["", "lanes", "baseline"],
        [[part, *(number(report["seconds"][part]) for report in (fast, plain))] for part in fast["seconds"]],
    )
    coarsest = plain["levels"][0]["seconds_per_sample"] / fast["levels"][0]["seconds_per_sample"]
    yield Target(
        "flow cell: sampling, times the baseline",
        plain["seconds"]["sampling"] / fast["seconds"]["sampling"],
        least=30,
    )
    yield Target("flow cell: coarsest level, times the baseline", coarsest, least=100)


def mixed_flow_cell(output: Path) -> Iterator[Table | Target]:
    """The baseline is slow, so its time for a few samples on each level is multiplied up."""
    scalar, baseline = "quantities.pressure=null", "model.solver=firedrake"
    run("darcy-flow-cell", output, scalar, baseline, "estimator.samples=[8, 8]")  # fills the caches
    fast = run("darcy-flow-cell", output, scalar)[0]
    few = [max(8, 512 >> 2 * index) for index in range(len(fast["levels"]))]
    plain = run("darcy-flow-cell", output, scalar, baseline, f"estimator.samples={few}")[0]
    pairs = zip(fast["levels"], plain["levels"], strict=True)
    total = plain["seconds"]["total"] - plain["seconds"]["sampling"]
    total += sum(ours["samples"] * theirs["seconds_per_sample"] for ours, theirs in pairs)
    yield _by_level("Mixed 2D flow cell at rmse 0.002, per sample", fast, plain)
    yield Table(
        "The whole run, in seconds",
        ["", "lanes", "baseline, multiplied up"],
        [["total", number(fast["seconds"]["total"]), number(total, 4)]],
    )
    yield Target("mixed flow cell: whole run, times the baseline", total / fast["seconds"]["total"], least=30)


def example(output: Path) -> Iterator[Target]:
    seconds, peak = measure("run", ROOT / "configs/aquifer.yaml", "-o", output, "--overwrite")
    yield Target("README example: seconds", seconds, most=20)
    yield Target("README example: GB per rank", peak / 1e9, most=1)
    yield Target("mlmc report: seconds", measure("report", output)[0], most=1)
    few, many = (run("flow-cell", output, f"estimator.samples=[{count}]")[1] for count in (10**5, 10**7))
    yield Target("memory for 100 times the samples: ratio", many / few, most=1.1)


def spe10(output: Path) -> Iterator[Target]:
    if not SPE10.exists():
        print("SPE10 is skipped: set SPE10 to the path of spe_perm.dat", file=sys.stderr)
        return
    whole = [
        "mesh.box.cells=[60, 220, 85]",
        "levels={count: 1}",
        f"model.coefficient.file={json.dumps(str(SPE10.resolve()))}",
    ]
    report, peak = run("spe10", output, *whole, "sampler={kind: constant}", "estimator.samples=[1]")
    yield Target("one solve of all SPE10: seconds", report["seconds"]["total"], most=120)
    yield Target("one solve of all SPE10: GB", peak / 1e9, most=6)


def run(config: str, output: Path, *settings: str, ranks: int = 1) -> tuple[Report, float]:
    """The report and peak bytes of a run."""
    options = [word for setting in settings for word in ("--set", setting)]
    peak = measure(
        "run", ROOT / f"configs/{config}.yaml", "-o", output, "--overwrite", "-n", ranks, *options
    )[1]
    return json.loads(subprocess.check_output([*MLMC, "report", output, "--format", "json"])), peak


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
            sys.exit(f"{log.read().decode()}mlmc ended with status {process.returncode}")
    return time.perf_counter() - started, peak


def _peak_bytes(process: psutil.Process) -> int:
    try:
        return 1024 * int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):  # it has just ended
        return 0


def _by_level(title: str, fast: Report, plain: Report) -> Table:
    rows = []
    for ours, theirs in zip(fast["levels"], plain["levels"], strict=True):
        seconds = [level["seconds_per_sample"] for level in (ours, theirs)]
        figures = [1e3 * seconds[0], 1e3 * seconds[1], seconds[1] / seconds[0]]
        rows.append(
            [f"{ours['dofs']:,}", f"{ours['samples']:,}", *(number(x, 4) for x in figures), theirs["solver"]]
        )
    return Table(title, ["dofs", "samples", "ms, lanes", "ms, baseline", "ratio", "baseline's solver"], rows)

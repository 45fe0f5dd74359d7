"""Benchmarks of whole commands."""

import itertools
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

from mlmcuq.config.errors import STOPPED_SHORT

ROOT = Path(__file__).parents[2]
MLMC = [sys.executable, "-m", "mlmcuq"]
SPE10 = Path(os.environ.get("SPE10", ROOT.parent / "shared/data/permeability/spe10_model2_perm.dat.gz"))
Report = dict[str, Any]


def example(output: Path) -> Iterator[Target]:
    seconds, peak = measure("run", ROOT / "configs/aquifer.yaml", "-o", output, "--overwrite")
    yield Target("aquifer example: seconds", seconds, most=20)
    yield Target("aquifer example: GB per rank", peak / 1e9, most=1)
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


def run(
    config: str, output: Path, *settings: str, ranks: int = 1, short: bool = False
) -> tuple[Report, float]:
    """A run's report with its `cpu_seconds`, and its peak bytes. With `short`, it may miss its tolerance."""
    options = [word for setting in settings for word in ("--set", setting)]
    command = "run", ROOT / f"configs/{config}.yaml", "-o", output, "--overwrite", "-n", ranks, *options
    before, peak, after = _children_seconds(), measure(*command, short=short)[1], _children_seconds()
    report = json.loads(subprocess.check_output([*MLMC, "report", output, "--format", "json"]))
    if report["ranks"] != ranks:
        sys.exit(f"mlmc ran on {report['ranks']} ranks, and not on {ranks}")
    return report | {"cpu_seconds": after - before}, peak


def measure(*arguments: object, short: bool = False) -> tuple[float, float]:
    """A command's wall seconds, and the peak bytes of its largest process."""
    print("mlmc", *arguments, file=sys.stderr)
    with tempfile.TemporaryFile() as log:
        started, peak = time.perf_counter(), 0
        # Given explicitly, the environment lacks what MPI has set in this process.
        process = psutil.Popen([*MLMC, *map(str, arguments)], stdout=log, stderr=log, env=os.environ)
        family, turns = [process], itertools.count()
        while process.poll() is None:
            if not next(turns) % 20:  # the search would slow a run that has every core
                family = [process, *process.children(recursive=True)]
            peak = max(peak, *map(_peak_bytes, family))
            time.sleep(0.05)
        if process.returncode and not (short and process.returncode == STOPPED_SHORT):
            log.seek(0)
            sys.exit(f"{log.read().decode()}mlmc ended with status {process.returncode}")
    return time.perf_counter() - started, peak


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _peak_bytes(process: psutil.Process) -> int:
    try:
        return 1024 * int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):  # it has just ended
        return 0

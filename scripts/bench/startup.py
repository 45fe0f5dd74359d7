"""How long a tiny run takes, against importing the libraries that any such program needs."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from runs import MLMC, ROOT
from target import Target

REPEATS = 7


def startup(output: Path) -> Iterator[Target]:
    tiny = [*MLMC, "run", str(ROOT / "configs/flow-cell.yaml"), "-o", str(output), "--overwrite"]
    tiny += ["--set", "estimator.samples=[8, 8]"]
    imports = [sys.executable, "-c", "import numpy, scipy.sparse, h5py, pydantic"]
    commands = imports, [*tiny, "-n", "1"], [*tiny, "-n", "2"]
    turns = [[_seconds(command) for command in commands] for _ in range(REPEATS)]
    libraries, one, two = map(min, zip(*turns, strict=True))
    yield Target("a tiny run on one rank, over the libraries' import: ratio", one / libraries, most=1.5)
    yield Target("a tiny run on two ranks, over the libraries' import: ratio", two / libraries, most=2)


def _seconds(command: list[str]) -> float:
    # Given explicitly, the environment lacks what MPI has set in this process.
    # The libraries alone are spared UCX's memory hooks too.
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "UCX_MEM_EVENTS": "no"}
    started = time.perf_counter()
    subprocess.run(command, env=variables, capture_output=True, check=True)
    return time.perf_counter() - started

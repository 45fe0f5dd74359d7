"""White noise on the mesh's own cells takes a time in proportion to them, on a supermesh too."""

import time
from collections.abc import Iterator
from pathlib import Path

from runs import ROOT
from target import Target

from mlmcuq import kernels
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Sites
from mlmcuq.study.plan import load_plan


def white_noise(output: Path) -> Iterator[Target]:
    small, large = _seconds(70), _seconds(221)
    for what, before, after in zip(
        ("supermesh and noise set-up", "coupled fields"), small, large, strict=True
    ):
        yield Target(f"{what} on the mesh's cells, 10 times as many", after / before, most=13)


def _seconds(cells: int) -> tuple[float, float]:
    """On a mesh with so many cells across, and an unrelated one with about half as many."""
    meshes = [
        f"{{box: {{size: [1, 1], cells: [{count}, {count + 3}]}}}}" for count in (cells // 2 - 2, cells)
    ]
    settings = ["sampler.domain=mesh", f"mesh={meshes[0]}", f"levels.finer=[{meshes[1]}]"]
    hierarchy = load_plan(ROOT / "configs/croci-non-nested.yaml", settings).hierarchy
    theta = hierarchy.inputs["theta"]
    fields = [theta.at(level, Sites.at_centres(level.mesh), Stopwatch()) for level in hierarchy.levels[::-1]]
    times = [time.process_time()]
    sampler = theta.couple(fields)
    times.append(time.process_time())
    for block in range(4):
        sampler(kernels.normals(0, 0, 8 * block, 1, sampler.noise_size))
    return times[1] - times[0], time.process_time() - times[1]

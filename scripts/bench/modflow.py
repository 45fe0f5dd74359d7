"""MODFLOW models: our time to a tolerance, beside that of plain Monte Carlo with mf6 alone."""

import resource
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from target import Target

from mlmcuq.installation import find_program, has_package
from mlmcuq.report.document import Table, amount, number
from mlmcuq.study.plan import load_plan

SHARE = 0.01
"""The tolerance, over the quantity's standard deviation. Plain Monte Carlo then takes 10,000 samples."""
MODELS = {"convertible": (1, 36, 20), "layered": (5, 100, 100)}


def modflow(output: Path) -> Iterator[Table | Target]:
    """From each level's measured variance and CPU time, with our set-up, and without any for mf6."""
    if not (program := find_program("mf6")) or not has_package("flopy"):
        return
    rows = []
    for name, shape in MODELS.items():
        config = _write(output.with_name(name), shape)
        start = _seconds()
        plan = load_plan(config).settled()
        simulation = plan.simulation()
        for level in range(len(plan.hierarchy.levels)):
            simulation.prepare(level)
        setup, costs, variances = _seconds() - start, [], []
        for level in range(len(plan.hierarchy.levels)):
            count = 8 * int(np.clip(0.1 / plan.hierarchy.cost(level).seconds, 2, 128))
            start, batch = _seconds(), simulation.sample(level, 0, count)
            costs.append((_seconds() - start) / count)
            variances.append((batch.fine - batch.coarse)[:, 0].var(ddof=1))
        shares = np.array(variances) / sum(variances)
        counts = np.sqrt(shares / costs) * np.sqrt(shares * costs).sum() / SHARE**2
        ours = setup + np.maximum(counts, 32) @ costs

        (sample,) = plan.hierarchy.write_realisations([config.parent / "sample"])
        start = _seconds()
        for _ in range(3):
            subprocess.run([program], cwd=sample.parent, check=True, capture_output=True)
        theirs = (_seconds() - start) / 3 / SHARE**2
        cells = ", ".join(f"{level.cells:,}" for level in plan.hierarchy.levels)
        times = ", ".join(number(1e3 * cost) for cost in costs)
        rows.append([name, cells, times, number(setup), amount(ours), amount(theirs)])
        yield Target(f"plain Monte Carlo with mf6 over ours: {name}", theirs / ours, least=100)
    yield Table("MODFLOW", ["model", "levels' cells", "ms a sample", "set-up, s", "ours, s", "mf6, s"], rows)


def _seconds() -> float:
    """Of CPU time, with that of mf6."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _write(folder: Path, shape: tuple[int, int, int]) -> Path:
    """A valley of 9 by 5 km with a water table, a river, recharge and wells. Every second layer is tight."""
    from flopy import mf6

    layers, rows, columns = shape
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6.ModflowTdis(simulation)
    mf6.ModflowIms(simulation, outer_dvclose=1e-5, inner_dvclose=1e-6, outer_maximum=100, inner_maximum=300)
    model = mf6.ModflowGwf(simulation, modelname="valley")
    sizes = {"nlay": layers, "nrow": rows, "ncol": columns, "delr": 5000 / columns, "delc": 9000 / rows}
    mf6.ModflowGwfdis(model, **sizes, top=60, botm=-20.0 * np.arange(layers))
    mf6.ModflowGwfic(model, strt=30)
    k = [10, 0.1, 10, 0.1, 10][:layers]
    mf6.ModflowGwfnpf(model, icelltype=[1, 0, 0, 0, 0][:layers], k=k, k33=np.divide(k, 10).tolist())
    mf6.ModflowGwfchd(model, stress_period_data=[[(0, rows - 1, column), 20] for column in range(columns)])
    stages = enumerate(np.linspace(28, 20.5, rows - 1))
    river = [[(0, row, 3 * columns // 4), stage, 50_000 / rows, stage - 2] for row, stage in stages]
    mf6.ModflowGwfriv(model, stress_period_data=river)
    mf6.ModflowGwfrcha(model, recharge=1.5e-4)
    wells = [[(layers - 1, i * rows // 5, (2 + i % 2) * columns // 5), -300] for i in range(1, 5)]
    mf6.ModflowGwfwel(model, stress_period_data=wells)
    mf6.ModflowGwfoc(model, head_filerecord="valley.hds", saverecord=[("head", "last")])
    simulation.write_simulation(silent=True)
    ranges: Any = [1500, 1500, 50] if layers > 1 else 1500
    config = {
        "model": {"kind": "modflow", "simulation": "mfsim.nam"},
        "sampler": {"kind": "spde", "smoothness": 1, "variance": 0.25, "range": ranges},
        "quantities": {"head": {"kind": "head", "cell": [1, rows // 2, columns // 4]}},
        "estimator": {"rmse": 0.01},
    }
    (folder / "valley.yaml").write_text(yaml.safe_dump(config))
    return folder / "valley.yaml"

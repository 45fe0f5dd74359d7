"""Multilevel chains against one level, and informed proposals against a plain sampler, in this process."""

import json
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import plain_hamiltonian
from mpi4py import MPI
from target import Target

from mlmcuq.estimators.mixing import effective_samples
from mlmcuq.parallel.pool import Pool
from mlmcuq.report.document import Table, number
from mlmcuq.store import hdf5
from mlmcuq.store.result import Result
from mlmcuq.strategies.driver import drive
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import load_plan

CONFIG = Path(__file__).parents[2] / "configs" / "efendiev-isotropic-inverse.yaml"
CELLS, LEVELS = 128, 4
PROBLEM = [
    "model={kind: diffusion, source: 1, dirichlet: {all: x}}",
    "quantities={a: {kind: point, at: [0.4, 0.6]}, b: {kind: point, at: [0.6, 0.4]}, "
    "outflow: {kind: flux, boundary: xmin}}",
    *(f"estimator.{key}=null" for key in ("step", "widths", "subchains")),
    "estimator.proposal=pcn",
]


def chains(output: Path) -> Iterator[Table | Target]:
    """Both are tuned in the same way, and fill their lanes. Burn-in is left out, which favours one level."""
    runs = {
        "fine grid alone": _sampled(output, 1, 8, 400, 1800),
        "multilevel": _sampled(output, LEVELS, 16, 30, 100),
    }
    rows, speeds = [], []
    for name, (result, seconds) in runs.items():
        found = result.inference
        effective = min(quantity["effective_samples"] for quantity in found["quantities"].values())
        speeds.append(effective / seconds)
        accepted = " ".join(f"{level['acceptance']:.2f}" for level in found["levels"])
        subchains = " ".join(str(level["subchain"]) for level in found["levels"])
        rows.append([name, accepted, subchains, f"{effective:.0f}", number(seconds), number(speeds[-1])])
    one, many = (result.estimate for result, _ in runs.values())
    if (np.abs(one.mean - many.mean) > 4 * np.hypot(one.standard_error, many.standard_error)).any():
        raise SystemExit(f"The two kinds of chain disagree: {one.mean} and {many.mean}")
    columns = ["", "acceptance", "subchains", "effective samples", "CPU s", "per second"]
    yield Table(
        f"Efendiev's isotropic posterior on {CELLS}² cells, for the least mixed quantity", columns, rows
    )
    yield Target(
        "multilevel MCMC: effective samples a second, times one level", speeds[1] / speeds[0], least=5
    )


def _sampled(output: Path, levels: int, count: int, burn_in: int, draws: int) -> tuple[Result, float]:
    """The result, and the CPU seconds of so many chains' draws after burn-in."""
    settings = [
        *PROBLEM,
        f"mesh.box.cells={CELLS >> LEVELS - 1}",
        f"mesh.refine={LEVELS - levels}",
        f"levels={{count: {levels}}}",
        f"estimator.burn_in={burn_in}",
        f"estimator.chains={count}",
        f"estimator.samples={count * draws}",
    ]
    return _run(output, settings)


def history_matching(output: Path) -> Iterator[Table | Target]:
    """Aristoff and Bangerth's 64 blocks and 169 heads. Both samplers' burn-in is left out."""
    problem = plain_hamiltonian.Benchmark()
    observations = {"points": plain_hamiltonian.POINTS.tolist(), "values": problem.observed.tolist()}
    estimator = {"kind": "mlmcmc", "burn_in": 56, "samples": 3200}
    settings = [
        "mesh={box: {size: [1, 1], cells: [32, 32], cell: quadrilateral}}",
        "levels={count: 1}",
        "sampler={kind: blocks, cells: [8, 8], mean: 4, variance: 4}",
        "model={kind: diffusion, source: 10, dirichlet: {all: 0}}",
        "quantities={middle: {kind: coefficient, at: [0.44, 0.44], transform: log}}",
        f"estimator={json.dumps(estimator | {'observations': observations | {'noise_sd': 0.05}})}",
    ]
    seconds = _run(output, settings)[1]
    chain = problem.sampler(np.random.default_rng(1))
    begun = time.process_time()
    runs = {
        "plain Hamiltonian": (chain.draws(1200)[None], time.process_time() - begun),
        "informed": (hdf5.read_chains(output)["draws"]["normals"], seconds),
    }
    rows, speeds, means, variances = [], [], [], []
    for name, (draws, seconds) in runs.items():
        effective = np.array([effective_samples(block) for block in np.moveaxis(draws, -1, 0)])
        speeds.append(np.quantile(effective, [0.5, 0.1]) / seconds)
        means.append(draws.mean(axis=(0, 1)))
        variances.append(draws.var(axis=(0, 1)) / effective)
        rows.append([name, f"{draws[..., 0].size:,}", number(seconds), *map(number, speeds[-1])])
    if (np.abs(means[1] - means[0]) > 5 * np.sqrt(sum(variances))).any():
        raise SystemExit(f"The two samplers disagree: {means[0]} and {means[1]}")
    columns = ["sampler", "draws", "CPU s", "median block", "slowest tenth"]
    yield Table("Effective samples a second, of 64 blocks under 169 heads", columns, rows)
    ratio = speeds[1][0] / speeds[0][0]
    yield Target("informed proposals: effective samples a second, times plain Hamiltonian", ratio, least=10)


def _run(output: Path, settings: list[str]) -> tuple[Result, float]:
    plan, begun = load_plan(CONFIG, settings).settled(), {}

    def progress(activity: str, detail: str) -> None:
        begun.setdefault(activity, time.process_time())

    with closing(open_store(plan, output, True, plan.names)) as store:
        result = drive(
            plan, store, Pool(MPI.COMM_SELF, plan.simulation(), bool), SimpleNamespace(line=progress)
        )
    return result, time.process_time() - begun["Sampling"]

"""GMsFEM levels: Efendiev's comparison with plain Monte Carlo, and ours with plain refinement."""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from target import Target

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats
from mlmcuq.core.costs import Stopwatch
from mlmcuq.report.document import Table, number
from mlmcuq.study.plan import load_plan

CONFIGS = Path(__file__).parents[2] / "configs"
PAPER = {"isotropic": (0.0431, 0.0802), "anisotropic": (0.0653, 0.0952)}
SIZES, COUNTS = np.array([4, 8, 16]), np.array([128, 32, 8])
POOL, REPEATS = 256, 2000
PILOT, RELATIVE_ERROR = 96, 1e-3
CASES = (
    # dimension, cells and blocks along each axis, contrast
    (2, 48, 4, 1),
    (2, 192, 8, 1),
    (2, 48, 4, 1e4),
    (2, 192, 8, 1e4),
    (3, 24, 4, 1e4),
)


@dataclass(frozen=True)
class Ladder:
    values: Floats
    """(levels, samples, numbers), for the same fields on every level."""
    seconds: Floats
    """Of CPU time for a sample on each level alone."""
    setup: float
    volumes: Floats | None


def equal_cost(output: Path) -> Iterator[Table | Target]:
    """Algorithm 1, in which each level takes the first of the samples of the level below.

    The paper shows one run. These are root mean squares over many, drawn from a pool of solved fields
    whose own mean on the last level is the reference.
    """
    random, rows = np.random.default_rng(0), []
    for name, printed in PAPER.items():
        ladder = _solve(name, [], POOL)
        pressures = ladder.values * np.sqrt(ladder.volumes)
        reference = pressures[-1].mean(axis=0)
        draws = random.integers(POOL, size=(REPEATS, COUNTS[0]))
        corrections = np.diff(pressures, axis=0, prepend=0)
        multilevel = sum(
            _means(draws[:, :count], correction)
            for count, correction in zip(COUNTS, corrections, strict=True)
        )
        by_model = round(SIZES**2 @ COUNTS / SIZES[-1] ** 2)
        by_time = round(ladder.seconds @ COUNTS / ladder.seconds[-1])
        plain = [_means(random.integers(POOL, size=(REPEATS, n)), pressures[-1]) for n in (by_model, by_time)]
        errors = [
            np.sqrt(np.square(means - reference).sum(axis=1).mean()) / np.linalg.norm(reference)
            for means in (multilevel, *plain)
        ]
        rows.append([f"{name}, paper", *map(number, printed), number(printed[1] / printed[0]), ""])
        ours = *errors[:2], errors[1] / errors[0]
        rows.append([f"{name}, ours", *map(number, ours), f"{number(errors[2])} ({by_time} samples)"])
        least = round(printed[1] / printed[0], 2)
        yield Target(f"GMsFEM, {name}: error of MC over that of MLMC", errors[1] / errors[0], least=least)
    columns = ["", "MLMC", "MC, 24 samples", "ratio", "MC, equal time"]
    yield Table("Relative L² error of the mean pressure, at equal cost", columns, rows)


def against_refinement(output: Path) -> Iterator[Table | Target]:
    """The CPU time to a standard error on one fine grid. Each method keeps those levels that pay."""
    rows = []
    for dimension, cells, blocks, contrast in CASES:
        cell = "quadrilateral" if dimension == 2 else "hexahedron"
        common = [
            f"mesh.box={{size: {[1] * dimension}, cell: {cell}}}",
            "sampler={kind: kl, covariance: gaussian, variance: 1, lengths: 0.2, terms: 20}",
            "model={dirichlet: {xmin: 1, xmax: 0}}",
            "quantities={outflow: {kind: flux, boundary: xmax}}",
            "estimator={rmse: 1}",
            f"model.coefficient={_channels(output.with_suffix('.txt'), dimension, cells, contrast)}",
        ]
        halvings = int(np.log2(cells / 3))
        plain = ["model.kind=diffusion", "mesh.box.cells=3", f"levels={{count: {halvings + 1}}}"]
        basis = ["model.kind=gmsfem", f"mesh.box.cells={cells}", f"levels.blocks={blocks}"]
        ladders = {
            "refinement": _solve("isotropic", common + plain, PILOT),
            "offline": _solve("isotropic", [*common, *basis, "levels.sizes=[1, 2, 4, fine]"], PILOT),
        }
        if cells**dimension < 3000:
            online = ["model.space=online", "levels.sizes=[1, 2, 4, fine]"]
            ladders["online"] = _solve("isotropic", common + basis + online, PILOT)
        fine = ladders["refinement"]
        allowed = (RELATIVE_ERROR * fine.values[-1].mean()) ** 2
        seconds = {name: _least_work(ladder) / allowed for name, ladder in ladders.items()}
        alone = fine.values[-1].var(ddof=1) * fine.seconds[-1] / allowed
        row = [f"{cells}{'²³'[dimension - 2]}", f"{contrast:g}", number(alone)]
        row += [
            number(seconds[name]) if name in seconds else "" for name in ("refinement", "offline", "online")
        ]
        rows.append([*row, number(ladders["offline"].setup, 2)])
        if "online" in seconds:
            ratio = seconds["online"] / seconds["offline"]
            yield Target(f"GMsFEM, contrast {contrast:g}: online time over the default's", ratio, least=1)
    columns = ["cells", "contrast", "plain MC", "refinement", "offline", "online", "offline set-up"]
    yield Table(f"Seconds to a standard error of {RELATIVE_ERROR:.1%} in the outflow", columns, rows)


def _solve(config: str, settings: Sequence[str], samples: int) -> Ladder:

    started = time.process_time()
    plan = load_plan(CONFIGS / f"efendiev-{config}.yaml", settings)
    simulation, levels = plan.settled().simulation(), range(len(plan.hierarchy.levels))
    for level in levels:
        simulation.prepare(level)
    setup, terms = time.process_time() - started, simulation.ready[0].simulator.samplers[0].noise_size
    halves = [simulation.built(level)[0] for level in levels]
    step = LANES * (4 if halves[-1].model.cells < 3000 else 1)
    values, seconds = [], np.full(len(halves), np.inf)
    for first in range(0, samples, step):
        found, normals = [], kernels.normals(1, 0, first, step // LANES, terms)
        for level, half in enumerate(halves):
            started = time.process_time()
            outputs = half.model.evaluate(
                {"theta": half.fields["theta"].at_points(normals)}, slice(None), Stopwatch()
            )
            seconds[level] = min(seconds[level], (time.process_time() - started) / step)
            found.append(outputs.values if outputs.field is None else outputs.field)
        values.append(found)
    volumes = vertices.volumes if (vertices := simulation.ready[0].info.vertices) else None
    return Ladder(np.concatenate(values, axis=1), seconds, setup, volumes)


def _means(draws: Floats, pool: Floats) -> Floats:
    """For each row of draws."""
    return np.array([np.bincount(row, minlength=len(pool)) for row in draws]) @ pool / draws.shape[1]


def _least_work(ladder: Ladder) -> float:
    """(Σ √(V C))² for the best choice of one or more coarse levels."""
    last = len(ladder.seconds) - 1

    def work(coarse: tuple[int, ...]) -> float:
        values, seconds = ladder.values[[*coarse, last], :, 0], ladder.seconds[[*coarse, last]]
        variances = np.diff(values, axis=0, prepend=0).var(axis=1, ddof=1)
        return float(np.sqrt(variances * (seconds + np.append(0, seconds[:-1]))).sum() ** 2)

    return min(
        work(subset) for count in range(last) for subset in itertools.combinations(range(last), count + 1)
    )


def _channels(path: Path, dimension: int, cells: int, contrast: float) -> str:
    """Winding channels along x, two cells wide and each broken once, as a coefficient's section."""
    random, grid = np.random.default_rng(0), np.ones((cells,) * dimension)
    for _ in range(6):
        centres, phases = random.uniform(0.15, 0.85, dimension - 1), random.uniform(0, 7, dimension - 1)
        gap = random.integers(cells - 2)
        for x in set(range(cells)) - {gap, gap + 1}:
            across = (cells * (centres + 0.1 * np.sin(7 * x / cells + phases))).astype(int)
            grid[x, *(slice(place, place + 2) for place in across)] = contrast
    np.savetxt(path, grid.T.ravel())
    return f"{{file: '{path}', cells: {[cells] * dimension}}}"

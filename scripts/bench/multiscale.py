"""GMsFEM levels: Efendiev's comparison with plain Monte Carlo, and ours with the other kinds of level."""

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
PILOT, RELATIVE_ERROR = 64, 1e-3
METHODS = ("mc", "refine", "agglomerate", "basis", "online")
CASES = (
    # dimension, cells and blocks along each axis, sizes, contrast, the field's range.
    # With channels, the blocks and sizes are the best of three to five that were tried.
    (2, 48, 12, [1, "fine"], 1e4, 0.3),
    (2, 192, 16, [2, "fine"], 1, 0.3),
    (2, 192, 16, [2, "fine"], 1e4, 0.3),
    (2, 192, 32, [1, "fine"], 1e4, 0.03),
    (3, 24, 4, [3, "fine"], 1e4, 0.3),
)


@dataclass(frozen=True)
class Ladder:
    values: Floats
    """(levels, samples, numbers), for the same fields on every level."""
    seconds: Floats
    """Of CPU time for a sample on each level alone."""
    volumes: Floats | None


@dataclass(frozen=True)
class Work:
    mean: float
    alone: float
    """The variance times the CPU seconds of a sample, on the finest level with no other."""
    least: float
    """(Σ √(V C))², from the best coarsest level up."""
    setup: float


def equal_cost(output: Path) -> Iterator[Table | Target]:
    """Algorithm 1, in which each level takes the first of the samples of the level below.

    The paper shows one run. These are root mean squares over many, drawn from a pool of solved fields
    whose own mean on the last level is the reference.
    """
    random, rows = np.random.default_rng(0), []
    for name, printed in PAPER.items():
        ladder = _solve(name, POOL)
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
    """The CPU time to a standard error on one fine grid, by each kind of level."""
    rows = []
    for dimension, cells, blocks, sizes, contrast, reach in CASES:
        cell = "quadrilateral" if dimension == 2 else "hexahedron"
        common = [
            f"mesh.box={{size: {[1] * dimension}, cells: {cells}, cell: {cell}}}",
            f"sampler={{kind: spde, smoothness: {2 - dimension / 2}, variance: 1, range: {reach}}}",
            "model={kind: diffusion, dirichlet: {xmin: 1, xmax: 0}}",
            "quantities={outflow: {kind: flux, boundary: xmax}}",
            "estimator={rmse: 1}",
            f"model.coefficient={_channels(output.with_suffix('.txt'), dimension, cells, contrast)}",
        ]
        basis = ["model.kind=gmsfem", f"levels={{kind: basis, blocks: {blocks}, sizes: {sizes}}}"]
        methods = {
            "refine": ["mesh.box.cells=3", f"levels={{count: {int(np.log2(cells / 3)) + 1}}}"],
            "agglomerate": ["levels={kind: agglomerate}"],
            "basis": basis,
        } | ({"online": [*basis, "model.space=online"]} if cells**dimension < 3000 else {})
        found = {name: _work(common + settings) for name, settings in methods.items()}
        allowed = (RELATIVE_ERROR * found["refine"].mean) ** 2
        seconds = {"mc": found["refine"].alone / allowed} | {
            name: work.least / allowed for name, work in found.items()
        }
        row = [f"{cells}{'²³'[dimension - 2]}", f"{contrast:g}", f"{reach:g}"]
        row += [number(seconds[name], 2) if name in seconds else "" for name in METHODS]
        rows.append([*row, *(number(found[name].setup, 2) for name in ("agglomerate", "basis"))])
        if "online" in seconds:
            ratio = seconds["online"] / seconds["basis"]
            yield Target(f"GMsFEM, contrast {contrast:g}: online time over the default's", ratio, least=1)
        ratio = seconds["basis"] / seconds["agglomerate"]
        yield Target(
            f"GMsFEM, {', '.join(row[:3])}: time over that of the advised agglomerates", ratio, least=1
        )
    columns = ["cells", "contrast", "range", *METHODS, "agglomerate's set-up", "basis's set-up"]
    yield Table(f"Seconds to a standard error of {RELATIVE_ERROR:.1%} in the outflow", columns, rows)


def _work(settings: Sequence[str]) -> Work:
    """Whole samples, as a run takes them: with their noise, their field and the water budget."""
    started = time.process_time()
    plan = load_plan(CONFIGS / "efendiev-isotropic.yaml", settings).settled()
    simulation, levels = plan.simulation(), range(len(plan.hierarchy.levels))
    for level in levels:
        simulation.prepare(level)
    setup = time.process_time() - started

    def timed(level: int, count: int) -> tuple[Floats, Floats, float]:
        started = time.process_time()
        batch = simulation.sample(level, 0, count)
        return batch.fine[:, 0], batch.coarse[:, 0], (time.process_time() - started) / count

    corrections, alone = [], []
    for level in levels:
        count = PILOT * (1 if level == levels[-1] else 4)
        timed(level, LANES)
        fine, coarse, seconds = timed(level, count)
        corrections.append(np.sqrt((fine - coarse).var(ddof=1) * seconds))
        if level:
            del simulation.ready[level]
            simulation.prepare(level, coupled=False)
            seconds = timed(level, count // 4)[2]
        alone.append(np.sqrt(fine.var(ddof=1) * seconds))
    least = min(alone[first] + sum(corrections[first + 1 :]) for first in levels[:-1] or levels)
    return Work(fine.mean(), alone[-1] ** 2, least**2, setup)


def _solve(config: str, samples: int) -> Ladder:
    plan = load_plan(CONFIGS / f"efendiev-{config}.yaml")
    simulation, levels = plan.settled().simulation(), range(len(plan.hierarchy.levels))
    for level in levels:
        simulation.prepare(level)
    terms = simulation.ready[0].simulator.samplers[0].noise_size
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
    return Ladder(np.concatenate(values, axis=1), seconds, volumes)


def _means(draws: Floats, pool: Floats) -> Floats:
    """For each row of draws."""
    return np.array([np.bincount(row, minlength=len(pool)) for row in draws]) @ pool / draws.shape[1]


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

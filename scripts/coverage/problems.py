"""Problems with known answers, and the estimators and tolerances that each is tried with."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import NormalDist

import heavy_tail
import numpy as np
import posterior
import questions

CONFIGS = Path(__file__).with_name("configs")
EXAMPLES = Path(__file__).parents[2] / "configs"


@dataclass(frozen=True)
class Problem:
    """Its config, with the settings, has one quantity."""

    name: str
    config: Path
    truth: float
    settings: tuple[str, ...] = ()
    relative: bool = False
    index: tuple[str, str] | None = None
    """If the truth is a Sobol' index: its input, and `first` or `total`."""


@dataclass(frozen=True)
class Case:
    problem: Problem
    estimator: str
    tolerance: float
    more: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.problem.name} {self.estimator}"

    @property
    def settings(self) -> tuple[str, ...]:
        key, other = ("relative_rmse", "rmse")[:: 1 if self.problem.relative else -1]
        goal = (f"estimator.{other}=null", f"estimator.{key}={self.tolerance}")
        return *self.problem.settings, *self.more, *goal, f"estimator.kind={self.estimator}"


def cases() -> Iterator[Case]:
    for problem, tolerances in _of_both_estimators():
        yield from (Case(problem, kind, tolerance) for tolerance in tolerances for kind in ("mlmc", "mlqmc"))
    for problem, tolerances in (*_of_mlmc(), *_of_fields()):
        yield from (Case(problem, "mlmc", tolerance) for tolerance in tolerances)
    yield Case(_flow_cell("flow cell"), "mc", 0.05, ("levels.max=3",))
    yield Case(_circle(), "mc", 5e-4, ("levels.max=4",))
    yield Case(_heavy_tail(), "mc", 0.05, ("levels.max=5",))
    chains = Problem("posterior", CONFIGS / "posterior.yaml", posterior.truth(CONFIGS / "posterior.yaml"))
    # One tolerance leaves it to R-hat when the chains stop, and one decides that itself.
    yield from (Case(chains, "mlmcmc", tolerance) for tolerance in (0.05, 0.0015))
    yield from _of_questions()


def _of_questions() -> Iterator[Case]:
    parts, numbers = questions.ISHIGAMI_PARTS, CONFIGS / "parameters.yaml"
    for name, truth, index in (
        ("Ishigami, a first-order index", parts[1] / sum(parts), ("z1", "first")),
        ("Ishigami, a total index", parts[2] / sum(parts), ("z2", "total")),
    ):
        yield Case(Problem(name, CONFIGS / "ishigami.yaml", truth, index=index), "sensitivity", 0.02)
    of_k = Problem("uncertain numbers, index", numbers, questions.index_of_k(_series()), index=("K", "first"))
    yield Case(of_k, "sensitivity", 0.03)
    two_causes = Problem("two causes", CONFIGS / "two-causes.yaml", questions.TWO_CAUSES, relative=True)
    yield Case(two_causes, "rare_event", 0.1)
    gradual = replace(two_causes, name="gradual cause", truth=questions.GRADUAL_CAUSE)
    yield Case(gradual, "rare_event", 0.1, ("model.object=../questions.py:GradualCause",))
    tail = Problem("uncertain numbers, tail", numbers, questions.head_over(25, _series()), relative=True)
    yield Case(tail, "rare_event", 0.1, ("estimator.event=q > 25",))


def _of_both_estimators() -> Iterator[tuple[Problem, tuple[float, ...]]]:
    mixed = "model.kind=darcy", "sampler.kind=mixed_spde", "mesh.box.cell=quadrilateral"
    yield _flow_cell("flow cell"), (0.05, 0.01, 0.003)
    yield _flow_cell("flow cell, variance 4", "sampler.variance=4"), (0.1, 0.02)
    yield _flow_cell("flow cell, range 0.08", "sampler.range=0.08"), (0.05, 0.02)
    yield _flow_cell("flow cell, mixed", *mixed), (0.02,)
    yield _circle(), (2e-3, 3e-4)
    yield _heavy_tail(), (0.2, 0.05, 0.015)
    yield _uncertain_numbers(), (0.03, 0.005)


def _of_mlmc() -> Iterator[tuple[Problem, tuple[float, ...]]]:
    for variance, tolerance in ((1, 0.02), (4, 0.1), (9, 0.5)):
        mean = math.exp(variance / 2)
        yield _flux(f"flux, variance {variance}", mean, f"sampler.variance={variance}"), (tolerance,)
    cube = "mesh.box={size: [1, 1, 1], cells: [2, 3, 3], cell: hexahedron}", "sampler.range=[300, 0.8, 0.8]"
    yield _flux("flux, 3D", math.exp(0.5), *cube), (0.05,)

    layers = "model.coefficient={file: layers.txt, cells: [1, 20]}", "levels.max=5"
    yield _flux("grid of layers", np.loadtxt(CONFIGS / "layers.txt").mean() * math.exp(0.5), *layers), (0.05,)
    yield _dual("grid of facies", "model.coefficient={file: facies.txt, cells: [10, 10]}"), (0.05,)

    jump = "model.coefficient=1 if x < 0.41 else 0.1"
    yield _inflow("jump, straight", 0.41 + 0.59 / 0.1, jump), (0.01,)
    lenses = "8 if hypot(x - 0.3, y - 0.68) < 0.2 else (1/8 if hypot(x - 0.68, y - 0.3) < 0.2 else 1)"
    yield _dual("jump, round lenses", f"model.coefficient={lenses}"), (0.02,)

    for high, tolerance in ((2.5, 0.03), (6, 0.25)):
        board = f"model.coefficient={high} if (x - 0.5) * (y - 0.5) > 0 else 1 / {high}"
        yield _dual(f"singular checkerboard, contrast {high**2:g}", board), (tolerance,)
    yield _dual("singular corner", "mesh={file: corner.msh, refine: 1}", "sampler.range=0.6"), (0.1,)

    point = "model.source=2", "quantities.q.at=[0.29, 0.37]"
    yield _inflow("point off the nodes", (1 - 0.29) + (1 - 0.29**2), *point), (0.005,)

    yield _dual("agglomerates", "mesh.box.cells=[48, 48]", "levels={kind: agglomerate, count: 3}"), (0.01,)
    basis = "levels={kind: basis, blocks: 4, sizes: [2, 4, 8]}"
    yield _dual("multiscale", "mesh.box.cells=[32, 32]", basis, "model.kind=gmsfem"), (0.02,)


def _of_fields() -> Iterator[tuple[Problem, tuple[float, ...]]]:
    yield _dual("turned ranges", "sampler.range=[0.9, 0.3]", "sampler.angle=45", "sampler.sill=2"), (0.03,)
    rough = "sampler.smoothness=0.5"
    for name, high, tolerance, *more in (
        ("10", 3.1623, 0.03),
        ("10, rough", 3.1623, 0.08, rough),
        ("100", 10, 0.15),
    ):
        halves = f"sampler.facies={{shares: [0.5, 0.5], values: [{1 / high}, {high}]}}"
        yield _dual(f"truncated, contrast {name}", halves, "sampler.smoothness=2", *more), (tolerance,)
    lenses = "sampler.facies={shares: [0.95, 0.05], values: [1, 100]}"
    yield _flux("truncated, rare layers", 0.95 + 0.05 * 100, lenses, "levels.max=6"), (0.05,)


def _flux(name: str, truth: float, *settings: str) -> Problem:
    return Problem(name, CONFIGS / "flux.yaml", truth, settings, relative=True)


def _inflow(name: str, median: float, *settings: str) -> Problem:
    """From the pressure for the median field. The mean of 1 / k is exp(variance / 2) times its median."""
    return Problem(name, CONFIGS / "inflow.yaml", median * math.exp(0.25 / 2), settings, relative=True)


def _dual(name: str, *settings: str) -> Problem:
    return Problem(name, CONFIGS / "dual.yaml", 0.0, settings)


def _flow_cell(name: str, *settings: str) -> Problem:
    return Problem(name, EXAMPLES / "flow-cell.yaml", 0.0, (*settings, "quantities.outflow=null"))


def _circle() -> Problem:
    """The mean pressure is R²/2, and R is normal, cut off at four standard deviations."""
    normal = NormalDist()
    truth = (0.3**2 + 0.025**2 * (1 - 8 * normal.pdf(4) / (2 * normal.cdf(4) - 1))) / 2
    return Problem("circle", EXAMPLES / "badia-circle.yaml", truth, ("quantities={whole: {kind: mean}}",))


def _uncertain_numbers() -> Problem:
    """The mean head is H + c R / K, where c is a Fourier series for the square."""
    truth = 1 + _series() * 20 * math.exp(0.7**2 / 2)
    return Problem("uncertain numbers", CONFIGS / "parameters.yaml", truth)


def _series() -> float:
    odd = range(1, 200, 2)
    return 64 / math.pi**6 * sum(1 / (m * m * n * n * (m * m + n * n)) for m in odd for n in odd)


def _heavy_tail() -> Problem:
    truth = 2 * NormalDist().cdf(heavy_tail.VOLATILITY / 2) - 1
    return Problem("heavy tail", CONFIGS / "heavy-tail.yaml", truth)

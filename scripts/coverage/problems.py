"""Problems with known answers, and the estimators and tolerances that each is tried with."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import NormalDist

import heavy_tail
import posterior
from repeats import Outcome, repeat

HERE = Path(__file__).parent
CONFIGS = HERE.parents[1] / "configs"
MIXED = ("model.kind=darcy", "sampler.kind=mixed_spde", "mesh.box.cell=quadrilateral")


@dataclass(frozen=True)
class Case:
    problem: str
    estimator: str
    rmse: float
    truth: Callable[[], float]
    repeat: Callable[[range], Iterable[Outcome]]


def cases() -> Iterator[Case]:
    for kind in ("mlmc", "mlqmc"):
        for rmse in (0.05, 0.01, 0.003):
            yield _flow_cell("flow cell", kind, rmse)
        for rmse in (0.1, 0.02):
            yield _flow_cell("flow cell, variance 4", kind, rmse, "sampler.variance=4")
        for rmse in (0.05, 0.02):
            yield _flow_cell("flow cell, range 0.08", kind, rmse, "sampler.range=0.08")
        yield _flow_cell("flow cell, mixed", kind, 0.02, *MIXED)
        for rmse in (2e-3, 3e-4):
            yield _circle(kind, rmse)
        for rmse in (0.2, 0.05, 0.015):
            yield _heavy_tail(kind, rmse)
    yield _flow_cell("flow cell", "mc", 0.05, "levels.max=3")
    yield _circle("mc", 5e-4, "levels.max=4")
    yield _heavy_tail("mc", 0.05, "levels.max=5")
    for rmse in (posterior.LOOSE, posterior.TIGHT):
        yield Case("posterior", "mlmcmc", rmse, posterior.truth, partial(posterior.repeat, rmse=rmse))


def _case(
    problem: str, kind: str, rmse: float, truth: Callable[[], float], config: Path, name: str, *settings: str
) -> Case:
    settings = (*settings, f"estimator={{kind: {kind}, rmse: {{{name}: {rmse}}}}}")
    return Case(problem, kind, rmse, truth, partial(repeat, config, settings, name))


def _flow_cell(problem: str, kind: str, rmse: float, *settings: str) -> Case:
    """By the duality of pressure and stream function, the flux's logarithm has the mean 0."""
    settings = (*settings, "quantities.outflow=null")
    return _case(problem, kind, rmse, lambda: 0.0, CONFIGS / "flow-cell.yaml", "log_outflow", *settings)


def _circle(kind: str, rmse: float, *settings: str) -> Case:
    def truth() -> float:
        """The mean pressure is R²/2, and R is normal, cut off at four standard deviations."""
        normal = NormalDist()
        return (0.3**2 + 0.025**2 * (1 - 8 * normal.pdf(4) / (2 * normal.cdf(4) - 1))) / 2

    settings = (*settings, "quantities={whole: {kind: mean}}")
    return _case("circle", kind, rmse, truth, CONFIGS / "badia-circle.yaml", "whole", *settings)


def _heavy_tail(kind: str, rmse: float, *settings: str) -> Case:
    def truth() -> float:
        return 2 * NormalDist().cdf(heavy_tail.VOLATILITY / 2) - 1

    return _case("heavy tail", kind, rmse, truth, HERE / "heavy-tail.yaml", "excess", *settings)

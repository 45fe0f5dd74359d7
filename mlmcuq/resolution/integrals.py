"""Integrals of an expression over cells that are too large for it.

A part of a cell is halved while its volume times the expression's range on it, which bounds the error of
any rule there, is over a threshold. A last part that a jump may cross takes the mean over scattered
points. Their errors cancel, where those of a fixed rule would add up along a straight jump.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.intervals import Interval
from mlmcuq.resolution.parts import Datum, Parts, values_at
from mlmcuq.spaces.quadrature import Rule

AIMS = ((0, 1e-6), (20_000, 1e-4))
"""With more parts than the first number, a threshold under this share of ∫ |f| will do."""
MOST_PARTS = 400_000
MOST_HALVINGS = 120
SCATTERED = 16
AT_ONCE = 2**14


@dataclass(frozen=True)
class Survey:
    """What a look at an expression over a whole mesh found. It sets the accuracy on every level."""

    degree: float
    """The highest that it has in any cell. Infinite unless it is a polynomial in each."""
    threshold: float
    smallest: float
    """The volume down to which a part is halved if the expression has no bounds on it."""
    mean: float = 0.0
    """Of |f|."""
    complete: bool = True
    """Whether the threshold is as low as was aimed at."""


@dataclass(frozen=True, eq=False)
class Masses:
    """∫ f φ over a cell is the sum of its masses times φ at their points."""

    cells: Ints
    values: Floats
    """(parts, points)."""
    reference: Floats
    """(parts, points, reference axes)."""
    positions: Floats


def survey(datum: Datum, cells: Parts, aims: tuple[tuple[int, float], ...] = AIMS) -> Survey:
    shape, volume = cells.shape, float(cells.volumes.sum())
    rule = Rule(shape.gauss[0], shape.gauss[1] / (math.factorial(shape.dimension) if shape.simplex else 1))
    with np.errstate(all="ignore"):
        found = Survey(float(cells.bounds(datum).degree.max()), math.inf, 1e-8 * volume)
    parts, risks, gross = cells[:0], np.zeros(0), np.zeros(0)
    while True:
        for last, bounds, risk in _last_parts(datum, cells, found):
            sizes = np.abs(np.nan_to_num(_masses(datum, last, bounds, rule).values, posinf=0, neginf=0))
            parts = Parts.joined([parts, last])
            risks, gross = np.append(risks, risk), np.append(gross, sizes.sum(axis=1))
        enough = gross.sum() * max(aim for count, aim in aims if len(parts) >= count)
        if risks.max() <= enough or len(parts) > MOST_PARTS:
            break
        found = replace(found, threshold=max(float(risks.max()) / 4, enough / 1.1))
        kept = risks <= found.threshold
        cells, parts, risks, gross = parts[~kept], parts[kept], risks[kept], gross[kept]
    threshold = min(found.threshold, max(float(risks.max()), enough))
    return Survey(found.degree, threshold, found.smallest, gross.sum() / volume, bool(risks.max() <= enough))


def doubtful(datum: Datum, cells: Parts, accuracy: Survey) -> Bools:
    """Which of them need more than a fixed rule."""
    bounds = cells.bounds(datum)
    return bounds.jumps | (_risks(datum, cells, bounds, accuracy.smallest) > accuracy.threshold)


def integrate(datum: Datum, cells: Parts, accuracy: Survey, rule: Rule) -> Iterator[Masses]:
    """With `rule` on each last part."""
    for parts, bounds, _ in _last_parts(datum, cells, accuracy):
        yield _masses(datum, parts, bounds, rule)


def _last_parts(datum: Datum, cells: Parts, accuracy: Survey) -> Iterator[tuple[Parts, Interval, Floats]]:
    """In batches, with the datum's bounds on each, and a bound on each one's error."""
    waiting = [cells] if len(cells) else []
    while waiting:
        parts = waiting.pop()
        if len(parts) > AT_ONCE:
            waiting += [parts[first : first + AT_ONCE] for first in range(0, len(parts), AT_ONCE)]
            continue
        bounds = parts.bounds(datum)
        risks = _risks(datum, parts, bounds, accuracy.smallest)
        halved = (risks > accuracy.threshold) | np.isinf(risks)
        if halved.any():
            waiting.append(parts[halved].halves(bounds.spread[:, halved]))
        if not halved.all():
            yield parts[~halved], bounds[~halved], risks[~halved]


def _risks(datum: Datum, parts: Parts, bounds: Interval, smallest: float) -> Floats:
    volumes = parts.volumes
    with np.errstate(all="ignore"):
        risks = np.where((bounds.degree > 2) & (parts.halvings < MOST_HALVINGS), bounds.width * volumes, 0)
        if (unbounded := ~np.isfinite(risks)).any():
            # Near a pole the values themselves say how much is at stake. Where there are none, nothing is.
            near, volumes = parts[unbounded], volumes[unbounded]
            sizes = np.abs(values_at(datum, near.positions(near.scattered(4)), near.cells)).max(axis=1)
            at_stake = np.where(volumes > smallest, np.inf, 8 * sizes * volumes)
            risks[unbounded] = np.where(np.isfinite(sizes), at_stake, 0)
    return risks


def _masses(datum: Datum, parts: Parts, bounds: Interval, rule: Rule) -> Masses:
    weights = parts.shape.vertex_functions(rule.points)[0]
    positions = parts.positions(weights)
    density = values_at(datum, positions, parts.cells).copy()
    if bounds.jumps.any():
        crossed = parts[bounds.jumps]
        values = values_at(datum, crossed.positions(crossed.scattered(SCATTERED)), crossed.cells)
        means = values.mean(axis=1, keepdims=True)
        density[bounds.jumps] = np.where(np.isfinite(means), means, density[bounds.jumps])
    masses = density * parts.jacobians(rule.points) * rule.weights
    return Masses(parts.cells, masses, weights @ parts.reference, positions)

"""Interval arithmetic: bounds on an expression over boxes, which no feature escapes however small it is.

An `Interval` stands in for an array in every NumPy function that expressions use. Its bounds may be
wider than the true ones, since the uses of a name count as independent, and are not rounded outwards.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mlmcuq.arrays import Bools, Floats

HUGE = 1e100
"""Stands for infinity in products that only weigh the axes."""


@dataclass(frozen=True, eq=False)
class Interval(NDArrayOperatorsMixin):
    """Each field is (boxes,), or one value for all boxes."""

    low: Floats
    high: Floats
    degree: Floats
    """As a polynomial on the box. Infinite where it is none."""
    jumps: Bools
    """Whether it may be discontinuous in the box."""
    spread: Floats
    """(3, boxes): about how much of its width is owed to each axis."""

    @classmethod
    def of(cls, value: Any) -> "Interval":
        if isinstance(value, Interval):
            return value
        value = np.atleast_1d(np.asarray(value, dtype=float))
        return cls(value, value, np.zeros(1), np.zeros(1, dtype=bool), np.zeros((3, 1)))

    @classmethod
    def between(cls, low: Any, high: Any, position: Sequence[Any] = ()) -> "Interval":
        """Of a number that is not known, or of a continuous function of those coordinates."""
        spread: Any = sum((cls.of(along).spread for along in position), np.zeros((3, 1)))
        degree = np.full(1, np.inf if position else 0)
        return _tidy(cls(np.atleast_1d(low), np.atleast_1d(high), degree, np.zeros(1, dtype=bool), spread))

    @classmethod
    def coordinate(cls, axis: int, low: Floats, high: Floats) -> "Interval":
        return _tidy(cls(low, high, np.ones(1), np.zeros(1, dtype=bool), np.eye(3)[:, [axis]]))

    @property
    def width(self) -> Floats:
        return _width(self.low, self.high)

    def __getitem__(self, boxes: Any) -> "Interval":
        """Of one that has every field for each box."""
        return Interval(*(field[..., boxes] for field in vars(self).values()))

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> "Interval":
        with np.errstate(all="ignore"):
            return _tidy(RULES[function](*map(Interval.of, operands)))

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> "Interval":
        return self.__array_ufunc__(function, "__call__", *operands)


def _width(low: Floats, high: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(low < high, high - low, 0)


def _tidy(a: Interval) -> Interval:
    """An undefined bound is no bound, a constant has no degree, and the spread adds up to the width."""
    low, high = np.fmax(a.low, -np.inf), np.fmin(a.high, np.inf)
    varies = low < high
    width = np.minimum(_width(low, high), HUGE)
    spread = a.spread / np.maximum(a.spread.sum(axis=0), 1e-300) * width
    return Interval(low, high, np.where(varies, a.degree, 0), a.jumps & varies, spread)


def _from(operands: Sequence[Interval], *values: Any, **known: Any) -> Interval:
    """What spans those values, and is otherwise a smooth function of the operands unless more is known."""
    low, high, jumps = values[0], values[0], operands[0].jumps
    for value in values[1:]:
        low, high = np.minimum(low, value), np.maximum(high, value)
    for operand in operands[1:]:
        jumps = jumps | operand.jumps
    spread: Any = sum(operand.spread for operand in operands)
    return replace(Interval(low, high, np.full(1, np.inf), jumps, spread), **known)


def _choose(first: Any, a: Interval, b: Interval) -> Interval:
    return Interval(
        *(np.where(first, *pair) for pair in zip(vars(a).values(), vars(b).values(), strict=True))
    )


def _size(a: Interval) -> Floats:
    return np.minimum(np.maximum(-a.low, a.high), HUGE)


def _monotone(function: Any, start: float = -np.inf, end: float = np.inf) -> Callable[[Interval], Interval]:
    """Of one that is defined from start to end. A box that lies wholly outside has no bounds."""
    return lambda a: _from([a], function(np.maximum(a.low, start)), function(np.minimum(a.high, end)))


def _steps(function: Any) -> Callable[[Interval], Interval]:
    return lambda a: _from([a], function(a.low), function(a.high), jumps=np.True_)


def _negative(a: Interval) -> Interval:
    return replace(a, low=-a.high, high=-a.low)


def _add(a: Interval, b: Interval) -> Interval:
    return replace(_from([a, b], a.low + b.low, degree=np.maximum(a.degree, b.degree)), high=a.high + b.high)


def _multiply(a: Interval, b: Interval) -> Interval:
    products = (np.where((p == 0) | (q == 0), 0, p * q) for p in (a.low, a.high) for q in (b.low, b.high))
    spread = a.spread * _size(b) + b.spread * _size(a)
    return _from([a, b], *products, degree=a.degree + b.degree, spread=spread)


def _reciprocal(a: Interval) -> Interval:
    low = np.where((a.low >= 0) | (a.high < 0), 1 / np.where(a.high == 0, np.nan, a.high), np.nan)
    high = np.where((a.high <= 0) | (a.low > 0), 1 / np.where(a.low == 0, np.nan, a.low), np.nan)
    return _from([a], low, high=high)


def _absolute(a: Interval) -> Interval:
    folded = _from([a], 0.0, np.maximum(-a.low, a.high))
    return _choose(a.low >= 0, a, _choose(a.high <= 0, _negative(a), folded))


def _power(a: Interval, b: Interval) -> Interval:
    whole = (b.low == b.high) & (b.low % 1 == 0)
    if whole.all():
        base, n = _choose(b.low % 2 == 0, _absolute(a), a), np.abs(b.low)
        power = _from([a], base.low**n, base.high**n, degree=a.degree * n)
        return _choose(b.low < 0, _reciprocal(power), power) if (b.low < 0).any() else power
    corners = (base**n for base in (np.maximum(a.low, 0), a.high) for n in (b.low, b.high))
    # Only a whole exponent gives a negative base a value.
    unknown = np.where((a.low < 0) & (np.floor(b.high) >= b.low), np.nan, 0)
    general = _from([a, b], *(corner + unknown for corner in corners))
    return _choose(whole, _power(a, Interval.of(np.where(whole, b.low, 1))), general)


def _sine(a: Interval, lead: float = 0.0) -> Interval:
    ends = _from([a], np.sin(a.low + lead), np.sin(a.high + lead))
    crest, trough = (_passes(a, phase - lead, 2 * np.pi) for phase in (np.pi / 2, -np.pi / 2))
    return replace(ends, low=np.where(trough, -1, ends.low), high=np.where(crest, 1, ends.high))


def _tangent(a: Interval) -> Interval:
    return _from([a], np.where(_passes(a, np.pi / 2, np.pi), np.nan, np.tan(a.low)), np.tan(a.high))


def _passes(a: Interval, phase: float, period: float) -> Bools:
    return np.floor((a.high - phase) / period) >= (a.low - phase) / period


def _angle(y: Interval, x: Interval) -> Interval:
    corners = _from([y, x], *(np.arctan2(p, q) for p in (y.low, y.high) for q in (x.low, x.high)))
    crosses_cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return _choose(crosses_cut, _from([y, x], -np.pi, np.pi, jumps=np.True_), corners)


def _hypot(a: Interval, b: Interval) -> Interval:
    a, b = _absolute(a), _absolute(b)
    return _from([a, b], np.hypot(a.low, b.low), np.hypot(a.high, b.high))


def _modulo(a: Interval, b: Interval) -> Interval:
    times = np.floor(a / b)
    wrapped = _from([a, b], 0.0, b.low, b.high, jumps=np.True_)
    return _choose(times.low == times.high, a - times * b, wrapped)


def _maximum(a: Interval, b: Interval) -> Interval:
    either = _from([a, b], np.maximum(a.low, b.low), np.maximum(a.high, b.high))
    return _choose(a.low >= b.high, a, _choose(b.low >= a.high, b, either))


def _minimum(a: Interval, b: Interval) -> Interval:
    return _negative(_maximum(_negative(a), _negative(b)))


def _test(operands: Sequence[Interval], always: Bools, ever: Bools) -> Interval:
    return _from(operands, always.astype(float), ever.astype(float), jumps=np.True_)


def _truth(a: Interval) -> Interval:
    return _test([a], (a.low > 0) | (a.high < 0), (a.low < 0) | (a.high > 0))


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    test = _tidy(_truth(condition))
    either = _from([a, b], a.low, a.high, b.low, b.high, jumps=np.True_)
    either = replace(either, spread=either.spread + test.spread * np.fmin(either.high - either.low, HUGE))
    return _choose(test.low > 0, a, _choose(test.high > 0, either, b))


RULES: dict[Any, Callable[..., Interval]] = {
    **{rising: _monotone(rising) for rising in (np.sinh, np.tanh, np.exp, np.arctan)},
    **{rising: _monotone(rising, 0) for rising in (np.log, np.log10, np.sqrt)},
    **{inverse: _monotone(inverse, -1, 1) for inverse in (np.arcsin, np.arccos)},
    **{stepped: _steps(stepped) for stepped in (np.sign, np.floor)},
    np.positive: lambda a: a,
    np.negative: _negative,
    np.add: _add,
    np.subtract: lambda a, b: _add(a, _negative(b)),
    np.multiply: _multiply,
    np.divide: lambda a, b: _multiply(a, _tidy(_reciprocal(b))),
    np.mod: _modulo,
    np.power: _power,
    np.abs: _absolute,
    np.sin: _sine,
    np.cos: lambda a: _sine(a, np.pi / 2),
    np.tan: _tangent,
    np.cosh: lambda a: _monotone(np.cosh)(_absolute(a)),
    np.arctan2: _angle,
    np.hypot: _hypot,
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.less: lambda a, b: _test([a, b], a.high < b.low, a.low < b.high),
    np.less_equal: lambda a, b: _test([a, b], a.high <= b.low, a.low <= b.high),
    np.greater: lambda a, b: RULES[np.less](b, a),
    np.greater_equal: lambda a, b: RULES[np.less_equal](b, a),
    np.logical_not: lambda a: 1 - _truth(a),
    np.logical_and: lambda a, b: _minimum(_tidy(_truth(a)), _tidy(_truth(b))),
    np.logical_or: lambda a, b: _maximum(_tidy(_truth(a)), _tidy(_truth(b))),
    np.where: _where,
}

"""The parameters' values in a batch of samples, and the arrays that follow from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.expressions import evaluate_with
from mlmcuq.kernels import LaneMatrix

Found = TypeVar("Found")


@dataclass(eq=False)
class Draw:
    """What is None is the same in all samples."""

    names: Sequence[str]
    values: Lanes
    """(blocks, parameters, LANES)."""
    term_weights: Lanes | None = None
    """Those of the terms' matrices, in place of 1."""
    sources: Lanes | None = None
    """With mixed elements, each cell's total."""
    rates: Mapping[str, Any] | None = None
    """Each well's at the start: a number, or (blocks, LANES)."""
    _kept: dict[Any, Any] = field(default_factory=dict)

    def __call__(self, text: str) -> Floats:
        """An expression in the parameters: (blocks, LANES)."""
        if text not in self._kept:
            self._kept[text] = np.empty((len(self.values), LANES))
            self._kept[text][:] = evaluate_with(text, self._named, {})
        found: Floats = self._kept[text]
        return found

    def at(self, text: str, positions: Floats) -> Lanes:
        """An expression at positions (points, 3). An axis along which it does not vary has the length 1."""
        names = {name: values[:, None] for name, values in self._named.items()}
        names |= {axis: positions[None, :, i, None] for i, axis in enumerate("xyz")}
        return np.array(evaluate_with(text, names, {}), ndmin=3, copy=None)

    def stacked(self, texts: Sequence[str]) -> Lanes:
        found = kernels.empty(len(self.values), len(texts))
        for row, text in enumerate(texts):
            found[:, row] = self(text)
        return found

    def once(self, function: Callable[["Draw"], Found]) -> Found:
        """For what the solve and several quantities all need. None of them may change it."""
        if function not in self._kept:
            self._kept[function] = function(self)
        found: Found = self._kept[function]
        return found

    def block(self, index: int) -> "Draw":
        """With what a solve needs."""
        some = slice(index, index + 1)
        return Draw(
            self.names, self.values[some], None if self.term_weights is None else self.term_weights[some]
        )

    @property
    def _named(self) -> dict[str, Floats]:
        return dict(zip(self.names, self.values.swapaxes(0, 1), strict=True))


class Drawer(Protocol):
    def __call__(self, values: Lanes, factor: Lanes) -> Draw:
        """From the parameters' values. It also scales the factor e, in place."""

    def at_medians(self, blocks: int) -> Draw: ...


class Sampled:
    """A sum of fixed columns, each times an expression in the parameters."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._weights = list(columns)
        self._matrix = LaneMatrix(
            sp.hstack([sp.csc_array(np.reshape(column, (-1, 1))) for column in columns.values()], "csr")
        )

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> "Sampled | None":
        """None if they are all zero."""
        used = {weight: column for weight, column in columns.items() if np.any(column)}
        return cls(used) if used else None

    def __call__(self, draw: Draw) -> Lanes:
        return self._matrix @ draw.stacked(self._weights)

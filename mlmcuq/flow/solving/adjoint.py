"""Quantities of a steady, linear flow, and their gradient by θ for one more substitution."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Lanes
from mlmcuq.core.inputs import NoGradientError
from mlmcuq.core.models import Inputs
from mlmcuq.core.parameters import PARAMETERS
from mlmcuq.flow.draw import Drawer
from mlmcuq.flow.reading.probes import Probe, Probes
from mlmcuq.flow.solving.steady import SteadyFlow
from mlmcuq.flow.state import Differentiable, Measure, State
from mlmcuq.kernels import LaneMatrix


class FlowAdjoint:
    """For some of a model's measures. All the pressures among them are read by one matrix."""

    def __init__(
        self,
        flow: SteadyFlow,
        measures: Sequence[Measure],
        columns: Sequence[int],
        shape: tuple[int, int],
        drawing: Drawer | None,
        probes: Probes | None,
    ) -> None:
        """`shape` is the numbers of the system's points and of its terms' matrices."""
        chosen = [measures[column] for column in columns]
        if not flow.differentiable or not all(isinstance(part, Differentiable | Probe) for part in chosen):
            raise NoGradientError
        self._flow, self._drawing, self._probes, (self._points, self._terms) = flow, drawing, probes, shape
        smooth = {row: part for row, part in enumerate(chosen) if isinstance(part, Differentiable)}
        readouts = {row: part.readout for row, part in smooth.items() if part.readout}
        self._rests = {row: part.rest for row, part in smooth.items() if part.rest}
        self._others = {
            row: part for row, part in enumerate(chosen) if row not in readouts.keys() - self._rests
        }
        self._flows = {row: LaneMatrix(part.flow) for row, part in smooth.items() if part.flow is not None}
        self._probed = {
            row: probes.columns.index(column)
            for row, column in enumerate(columns)
            if probes and column in probes.columns
        }
        self._constants = np.array([[getattr(part, "constant", 0.0)] for part in chosen])

        def stacked(rows: dict[int, sp.csr_array], size: int) -> LaneMatrix:
            nothing = sp.csr_array((1, size))
            return LaneMatrix(sp.vstack([rows.get(row, nothing) for row in range(len(chosen))], "csr"))

        self._of_solution = stacked({row: part.of_solution for row, part in readouts.items()}, flow.size)
        bubbles = {
            row: part.of_reciprocal for row, part in readouts.items() if part.of_reciprocal is not None
        }
        self._of_reciprocal = stacked(bubbles, self._points) if bubbles else None

    def __call__(self, inputs: Inputs) -> tuple[Lanes, Callable[[Lanes], Lanes]]:
        theta, to_points = self._probes.split(inputs["theta"]) if self._probes else (inputs["theta"], None)
        weights = factor = kernels.exp(theta)
        draw = self._drawing(inputs[PARAMETERS], factor) if self._drawing else None
        if self._terms:
            weights = np.concatenate([factor, np.ones((len(factor), self._terms, LANES))], axis=1)
            if draw and draw.term_weights is not None:
                weights[:, self._points :] = draw.term_weights
        solution, by_weights = self._flow.linearised(weights, draw)
        values, reciprocals = self._of_solution @ solution + self._constants, None
        if self._of_reciprocal:
            reciprocals = (1 if draw is None or draw.sources is None else draw.sources) / factor
            values += self._of_reciprocal @ reciprocals
        failed, rates = np.isnan(values[:, 0]), draw.rates if draw else None
        state = State(factor, weights, solution, failed, 0, rates=rates, draw=draw)
        for row, measure in self._others.items():
            values[:, row] = measure(state)
        for row, place in self._probed.items():
            assert to_points is not None
            values[:, row] *= to_points[:, place].reshape(-1, LANES)

        def by_theta(seeds: Lanes) -> Lanes:
            load = self._of_solution.T @ seeds
            for row, matrix in self._flows.items():
                load += seeds[:, row, None] * (matrix.T @ weights)
            slopes = by_weights(load)
            for row, matrix in self._flows.items():
                slopes += seeds[:, row, None] * (matrix @ solution)
            slopes = slopes[:, : self._points] * factor
            if self._of_reciprocal and reciprocals is not None:
                slopes -= (self._of_reciprocal.T @ seeds) * reciprocals
            for row, rest in self._rests.items():
                points, by_points = rest(state)
                np.add.at(slopes.swapaxes(0, 1), points, (seeds[:, row, None] * by_points).swapaxes(0, 1))
            if not self._probes:
                return slopes
            at_probes = np.zeros((len(seeds), len(self._probes.columns), LANES))
            for row, place in self._probed.items():
                at_probes[:, place] += seeds[:, row] * values[:, row]
            return self._probes.joined(slopes, at_probes)

        return values, by_theta

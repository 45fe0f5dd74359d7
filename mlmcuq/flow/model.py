"""A level's flow, solved for batches of samples, and its quantities."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol, cast

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes, as_rows
from mlmcuq.config.errors import InputError
from mlmcuq.config.parts import QuantitySection
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Sites
from mlmcuq.core.models import Adjoint, Inputs, Model, Outputs, SampleError
from mlmcuq.core.parameters import PARAMETERS
from mlmcuq.estimators.maps import maps_of
from mlmcuq.flow.draw import Draw, Drawer
from mlmcuq.flow.reading.mapping import MapValues
from mlmcuq.flow.reading.probes import Probes
from mlmcuq.flow.solving.adjoint import FlowAdjoint
from mlmcuq.flow.solving.picard import NonlinearFlow
from mlmcuq.flow.solving.round_off import may_shut_in
from mlmcuq.flow.solving.steady import SteadyFlow
from mlmcuq.flow.solving.transient import TransientFlow
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.flow.wells.dry_wells import DryWells
from mlmcuq.solvers import Solution
from mlmcuq.store.result import BETWEEN_NODES, INCIDENT

LOST_PRECISION = (
    "Rounding errors may leave flows and heads wrong by over 0.1%, and no error bar shows that. "
    "The coefficient's contrast is too high: raise its smallest values, or leave those cells out of the mesh."
)


class LinearFlow(Protocol):
    name: str

    def solve(self, weights: Lanes) -> Solution:
        """From the system's weights c to u at all its nodes."""


Flow = LinearFlow | NonlinearFlow | TransientFlow


def solved(
    flow: Flow, factor: Lanes, term_count: int = 0, room: Lanes | None = None, draw: Draw | None = None
) -> State:
    """With e at the points as the first weights, and 1 for each of so many terms' matrices, in `room`."""
    if isinstance(flow, NonlinearFlow):
        return flow.state(factor, draw)
    weights = factor
    if term_count:
        weights = kernels.empty(len(factor), factor.shape[1] + term_count) if room is None else room
        weights[:, :-term_count], weights[:, -term_count:] = factor, 1
        if draw and draw.term_weights is not None:
            weights[:, -term_count:] = draw.term_weights
    if isinstance(flow, TransientFlow):
        return flow.state(factor, weights, draw)
    solution = cast(SteadyFlow, flow).solve(weights, draw) if draw else flow.solve(weights)
    return State(
        factor,
        weights,
        solution.values,
        solution.failed,
        solution.iterations,
        solution.remainder,
        find_drawdown=partial(flow.drawdown, weights, draw) if isinstance(flow, SteadyFlow) else None,
        rates=draw.rates if draw else None,
        draw=draw,
    )


class FlowModel(Model):
    """It keeps only what the sample loop needs, so that the system's arrays can be freed."""

    flow: Flow
    measures: Sequence[Measure]
    field: Callable[[State], Lanes] | None
    """The values of the maps, if there are any."""
    term_count = 0
    _room: Lanes | None = None
    """For the weights, if there are terms. Fresh memory for each batch would slow a sample by a fifth."""
    budget: Mapping[str, Measure]
    drawing: Drawer | None = None
    """If the config has parameters."""
    probes: Probes | None = None

    def __init__(
        self,
        flow: Flow,
        quantities: Mapping[str, QuantitySection],
        point_count: int,
        rank: int,
    ) -> None:
        self.flow, self.solver, self.width = flow, flow.name, point_count
        self._quantities, self._rank = quantities, rank

    def wants(self, sites: Sites) -> Sites:
        """Those of its system, and any that its quantities add."""
        return self.probes.added_to(sites) if self.probes else sites

    def solve(self, factor: Lanes) -> State:
        """With any parameters at their medians."""
        draw = self.drawing.at_medians(len(factor)) if self.drawing else None
        return solved(self.flow, factor, self.term_count, draw=draw)

    def quantities(self, state: State) -> Floats:
        """(samples, quantities), before any transform. NaN for a sample that could not be solved."""
        values = self._measured(state)
        values[state.failed] = np.nan
        return values.reshape(-1, values.shape[-1])

    def evaluate(self, inputs: Inputs, wanted: slice, watch: Stopwatch) -> Outputs:
        theta, to_points = self.probes.split(inputs["theta"]) if self.probes else (inputs["theta"], 1.0)
        factor = kernels.exp(theta)
        draw = self.drawing(inputs[PARAMETERS], factor) if self.drawing else None
        watch.ended("projection")
        if self.term_count and (self._room is None or len(self._room) != len(factor)):
            self._room = kernels.empty(len(factor), factor.shape[1] + self.term_count)
        state, field = solved(self.flow, factor, self.term_count, self._room, draw), None
        watch.ended("solve")
        if isinstance(self.flow, NonlinearFlow) and (failed := state.failed.ravel()[wanted]).any():
            raise SampleError(self.flow.advice, int(failed.argmax()), ("model",))
        if self.field:
            mapped = self.field(state)
            field = None if self._rank else as_rows(mapped)[wanted]
        values = self.quantities(state)
        if self.probes:
            values[:, self.probes.columns] *= to_points
        inflows = [measure(state).ravel()[wanted] for measure in self.budget.values()]
        budget = np.array(inflows).T if inflows else None
        outputs = Outputs(values[wanted], field, state.iterations, LANES * len(factor), budget)
        watch.ended("quantities")
        return outputs

    def try_median(self, median: float) -> None:
        if not any(quantity.transform for quantity in self._quantities.values()):
            return
        values = self.quantities(self.solve(np.full((1, self.width, LANES), median)))[0]
        for (name, quantity), value in zip(self._quantities.items(), values, strict=True):
            if quantity.transform and value <= 0:
                cause = f"log needs a positive quantity, but with the median field this one is {value:.4g}"
                raise InputError(cause, ("quantities", name, "transform"))

    def _measured(self, state: State) -> Floats:
        pairs = zip(self.measures, self._quantities.values(), strict=True)
        return np.stack([measure(state.at(part.time)) for measure, part in pairs], axis=-1)


class SystemModel(FlowModel):
    def __init__(self, system: System, quantities: Mapping[str, QuantitySection], flow: Flow) -> None:
        super().__init__(flow, quantities, system.point_count, system.group.rank)
        self.mesh, self.term_count = system.mesh, len(system.term_matrices)
        self.measures = [quantity.bind(system, ("quantities", name)) for name, quantity in quantities.items()]
        if (probes := Probes(system, self.measures)).columns:
            self.probes = probes
        maps = maps_of(quantities.values())
        self.field: MapValues | None = MapValues(maps, self.measures) if maps else None
        self.cells, self.dofs = system.counts()
        # Only the plain flow is refined, so any other is judged by its coefficient.
        if flow.loses_precision if isinstance(flow, SteadyFlow) else may_shut_in(system):
            self.warnings = [LOST_PRECISION]
        self._dry_wells = None
        if isinstance(flow, NonlinearFlow) and system.water_table and system.wells:
            pairs = zip(quantities.values(), self.measures, strict=True)
            heads = {str(getattr(part, "well", "")): head for part, head in pairs if part.kind == "well_head"}
            self._dry_wells = DryWells(system, heads)
            if any(well.rate < 0 for well in system.wells.values()):
                state = flow.state(np.ones((1, self.width, LANES)))
                self.warnings = [*self.warnings, *self._dry_wells.warnings(state)]

    def watched(self, system: System) -> dict[str, Measure]:
        """What a run should know of each sample beside the water budget, among whose terms it travels."""
        incidents = self._dry_wells.incidents() if self._dry_wells else {}
        found = {INCIDENT + text: happened for text, happened in incidents.items()}
        for (name, quantity), measure in zip(self._quantities.items(), self.measures, strict=True):
            if error := quantity.interpolation_error(system, ("quantities", name)):
                found[BETWEEN_NODES + name] = partial(_as_reported, error, quantity, measure)
        return found

    def adjoint(self, columns: Sequence[int]) -> Adjoint:
        if type(self.flow) is not SteadyFlow:
            return super().adjoint(columns)
        shape = self.width, self.term_count
        return FlowAdjoint(self.flow, self.measures, columns, shape, self.drawing, self.probes)


def _as_reported(error: Measure, quantity: QuantitySection, measure: Measure, state: State) -> Floats:
    """A quantity's error at its time, and after any transform."""
    state = state.at(quantity.time)
    with np.errstate(all="ignore"):  # a sample that has no logarithm stops the run, and says so
        return error(state) / measure(state) if quantity.transform else error(state)

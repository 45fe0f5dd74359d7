"""One level of a MODFLOW model: from the inputs to factors, through a solver, to the quantities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Bools, Floats, Ints, Lanes, as_rows
from mlmcuq.config import expressions
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.models import Inputs, Model, Outputs, SampleError
from mlmcuq.core.parameters import PARAMETERS
from mlmcuq.estimators.maps import Map
from mlmcuq.methods.modflow.history import Factors, History
from mlmcuq.methods.modflow.plan_view import PlanView
from mlmcuq.methods.modflow.program import Program
from mlmcuq.methods.modflow.questions import Question
from mlmcuq.methods.modflow.reading import Simulation
from mlmcuq.store.result import INCIDENT

INCIDENTS = (
    "the solver did not converge, and its last iterate was used",
    "a well's cell went dry, so the well did not pump as the model asks",
    "a cell whose head is wanted went dry, and its bottom was taken for the head",
)
UNSOLVED = (
    "mf6 did not converge. Raise OUTER_MAXIMUM and INNER_MAXIMUM in the model's IMS file. If cells go dry, "
    "give the flow model the option NEWTON."
)
Solve = Callable[[Factors, slice], History]


@dataclass(frozen=True, eq=False)
class Study:
    """What all levels share."""

    simulation: Simulation
    questions: Sequence[Question]
    multipliers: Sequence[tuple[str, list[str] | None, Any]]
    parameters: Sequence[str]
    counts_failures: bool
    """Whether the estimator reports incidents. If not, a sample that does not converge ends the run."""

    @cached_property
    def steps(self) -> set[int]:
        return {question.step for question in self.questions} | {len(self.simulation.times) - 1}

    @cached_property
    def maps(self) -> list[Map]:
        return list(dict.fromkeys(question.mapped for question in self.questions if question.mapped))

    @cached_property
    def plan_view(self) -> PlanView:
        return PlanView(self.simulation.grid)

    def factors(self, theta: Lanes, numbers: Lanes | None, cells: Ints, wanted: slice) -> Factors:
        """At those of the model's cells, from θ there and the parameters' values."""
        names: dict[str, Any] = dict(
            zip("xyz", self.simulation.grid.centres[cells].T[..., None], strict=True)
        )
        if numbers is not None:
            names |= {name: numbers[:, index, None] for index, name in enumerate(self.parameters)}
        k = np.exp(theta)
        packages: dict[str, Any] = {}
        for word, scaled, value in self.multipliers:
            factor = expressions.evaluate_with(str(value), names, {})
            signed = scaled and all(
                self.simulation.flows[name].package_type[:3] in ("wel", "rch") for name in scaled
            )
            fit = np.isfinite(factor) & (True if signed else factor >= 0 if scaled else factor > 0)
            if not fit.all():
                rows = as_rows(np.broadcast_to(fit, k.shape))[wanted].all(axis=1)
                if not rows.all():
                    demand = "finite" if signed else "0 or more" if scaled else "positive"
                    cause = f"the multiplier of {word}, {value}, must be {demand} in every cell and sample"
                    raise SampleError(cause, int(rows.argmin()), ("model", "multipliers", word))
                factor = np.where(fit, factor, 1)
            if scaled is None:
                k *= factor
            for name in scaled or ():
                packages[name] = packages.get(name, 1) * factor
        return Factors(k, {name: np.broadcast_to(factor, k.shape) for name, factor in packages.items()})


class Checked:
    """The lanes, with mf6 for the samples in which they may not do as it does."""

    def __init__(self, lanes: Solve, program: Program, plain_steps: bool) -> None:
        self._lanes, self._program, self._plain_steps = lanes, program, plain_steps

    def __call__(self, factors: Factors, wanted: slice) -> History:
        history = self._lanes(factors, wanted)
        doubtful = ~history.converged
        if not self._plain_steps:
            doubtful |= np.isnan(history.heads[max(history.heads)]).any(axis=1)
        for place in np.flatnonzero(doubtful.ravel()[wanted]).tolist():
            self._program.solve(factors, wanted.start + place, history, place)
        return history


class ModflowModel(Model):
    def __init__(
        self, study: Study, solve: Solve, solver: str, owners: Ints, central: Ints, rough: bool
    ) -> None:
        """`owners` gives this level's cell for each of the model's, and `central` one of those for each.

        A `rough` level only follows the model, so it has no incidents.
        """
        self.study, self.solve, self.solver = study, solve, solver
        self.owners, self.central, self.rough = owners, central, rough
        self.cells = self.dofs = len(central)
        self.width = 4 * self.cells + sum(len(study.plan_view.holders(asked)) for asked in study.maps)
        self.budget = dict.fromkeys([*study.simulation.flows, *(INCIDENT + text for text in INCIDENTS)])
        self._bottom = study.simulation.grid.active(study.simulation.grid.bottom)

    def factors(self, inputs: Inputs, wanted: slice) -> Factors:
        return self.study.factors(inputs["theta"], inputs.get(PARAMETERS), self.central, wanted)

    def evaluate(self, inputs: Inputs, wanted: slice, watch: Stopwatch) -> Outputs:
        return self.solved(inputs, wanted, watch)[0]

    def solved(self, inputs: Inputs, wanted: slice, watch: Stopwatch) -> tuple[Outputs, History]:
        study, factors = self.study, self.factors(inputs, wanted)
        history = unpumped = self.solve(factors, wanted)
        if any(question.of == "drawdown" for question in study.questions):
            wells = [name for name, part in study.simulation.flows.items() if part.package_type == "wel"]
            off = dict.fromkeys(wells, np.broadcast_to(0.0, factors.k.shape))
            unpumped = self.solve(replace(factors, packages={**factors.packages, **off}), wanted)
        watch.ended("solve")
        failed, dry = ~(history.converged & unpumped.converged), np.zeros(history.converged.shape, bool)
        if not self.rough and not study.counts_failures and failed.ravel()[wanted].any():
            raise SampleError(UNSOLVED, int(failed.ravel()[wanted].argmax()))

        values, maps = [], {}
        for question in study.questions:
            if question.of == "parameter":
                values.append(inputs[PARAMETERS][:, study.parameters.index(question.names[0])])
            elif question.of == "budget":
                terms = [list(study.simulation.flows).index(name) for name in question.names]
                values.append(history.inflows[question.step][:, terms].sum(axis=1))
            else:
                found = self._at_cells(question, factors, (history, unpumped), dry)
                if asked := question.mapped:
                    maps[asked], number = self._mapped(asked, found)
                values.append(number if asked else found[:, 0])
        incidents = np.stack([failed, history.clearance <= 0, dry], axis=1) & (not self.rough)
        budget = np.concatenate([history.inflows[max(study.steps)], incidents], axis=1)
        return Outputs(
            values=as_rows(np.stack(values, axis=1))[wanted],
            field=as_rows(np.concatenate([*maps.values()], axis=1))[wanted] if maps else None,
            iterations=history.iterations,
            solves=failed.size,
            budget=as_rows(budget)[wanted],
        ), history

    def _at_cells(self, question: Question, factors: Factors, both: Sequence[History], dry: Bools) -> Lanes:
        """At its one cell, or for a map at each column's. It marks the samples in which one is `dry`."""
        asked, view = question.mapped, self.study.plan_view
        cells = view.cells(asked.layer) if asked else np.array([question.cell])
        if question.of.endswith("coefficient"):
            k = self.study.simulation.k[cells, None] * factors.k[:, self.owners[cells]]
            return k if question.of == "coefficient" else np.log10(k)
        found = []
        for history in both[: 1 + (question.of == "drawdown")]:
            all_heads, lowest = history.heads[question.step], cells
            heads = all_heads[:, self.owners[cells]]
            for stack in view.stacks if asked and not asked.layer else ():  # down to the water table
                lowest = np.maximum(lowest, stack)
                if np.isnan(heads).any():
                    heads = np.where(np.isnan(heads), all_heads[:, self.owners[lowest]], heads)
            dry |= np.isnan(heads).any(axis=1)
            found.append(np.where(np.isnan(heads), self._bottom[lowest, None], heads))
        return found[0] if question.of == "head" else found[1] - found[0]

    def _mapped(self, asked: Map, columns: Lanes) -> tuple[Lanes, Floats]:
        """Its values, and the number (blocks, LANES) that stands for them."""
        columns = asked.passing(columns) if asked.has_threshold else columns
        values, volumes = columns[:, self.study.plan_view.holders(asked)], self._volumes[asked]
        number = asked.weights(volumes) @ values if asked.of else np.sqrt(volumes @ values**2)
        return values, number.reshape(-1, LANES)

    @cached_property
    def _volumes(self) -> Mapping[Map, Floats]:
        return {asked: self.study.plan_view.volumes(asked) for asked in self.study.maps}

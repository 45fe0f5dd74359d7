"""One level of a user's forms: in the lanes where they suit, and by PETSc for every other sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes, as_rows
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.models import Inputs, Model, Outputs, SampleError
from mlmcuq.core.parameters import PARAMETERS
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.pieces import Piece
from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.methods.user_models.forms import checks
from mlmcuq.methods.user_models.forms.by_petsc import DIRECT, OnGroup, OnOneRank, UnsolvedError, choices
from mlmcuq.methods.user_models.forms.dependence import SHARED, Dependence
from mlmcuq.methods.user_models.forms.lanes import InLanes
from mlmcuq.methods.user_models.forms.problem import Problem, Sample
from mlmcuq.methods.user_models.forms.readings import Readings
from mlmcuq.methods.user_models.forms.weights import Weights

INEXACT = (
    "The forms' solutions are good to only four to six digits on some level, and no error bar shows that. "
    "Tighten the tolerances in `solver_parameters`, or scale the equations to condition them better."
)


@dataclass(frozen=True, eq=False)
class Trials:
    sample: Sample
    """A rough one, on which the level is checked."""
    draws: Floats
    """(parameters, draws), from all over their laws."""


class FormModel(Model):
    """Making one checks it against Firedrake, and raises `ModelError` at the user's faults."""

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh,
        piece: Piece,
        names: Sequence[str],
        quantities: Mapping[str, Any],
        trials: Trials,
        lanes: bool,
    ) -> None:
        """Its columns are the `names`: those of the forms' quantities, and of the config's `quantities`."""
        self.mesh, self._problem, self._piece, self._names = mesh, problem, piece, names
        self.cells, self.dofs, self.solver = len(mesh.cells), problem.size, "petsc"
        self.width, self._dependence = max(self.cells, self.dofs), Dependence(problem)
        self._readings, self._lanes = Readings(problem, mesh, quantities), None
        self._solvers: dict[int, OnOneRank | OnGroup] = {}
        self._vectors: dict[str, Floats] = {}

        problem.assign(trials.sample)
        checks.check_forms_follow(problem)
        if (
            lanes
            and self._dependence.separable
            and not problem.has_real_space
            and "nullspace" not in problem.bases
        ):
            self._lanes = self._in_lanes(trials)
        problem.assign(trials.sample)
        self._choices = [DIRECT] if self._lanes else choices(problem)
        if self._error(trials.sample) > checks.CLOSE:
            self.warnings = [INEXACT]

    def evaluate(self, inputs: Inputs, wanted: slice, watch: Stopwatch) -> Outputs:
        k = self._whole(kernels.exp(inputs["theta"]))
        numbers, iterations = inputs.get(PARAMETERS, k[:, :0]), 0
        watch.ended("projection")
        if self._lanes:
            solutions, found, unsolved = self._lanes(k, numbers)
        else:
            solutions, unsolved = np.zeros((len(k), self.dofs, LANES)), np.ones((len(k), LANES), bool)
            found = {name: np.zeros(unsolved.shape) for name in self._problem.quantities}
        for row in np.flatnonzero(unsolved.ravel()[wanted]).tolist():
            block, lane = divmod(wanted.start + row, LANES)
            self._problem.assign(Sample(k[block, :, lane], numbers[block, :, lane].tolist()))
            try:
                solutions[block, :, lane], count = self._solved(self._problem.vector(self._problem.load))
            except UnsolvedError as error:
                named = zip(self._problem.constants, numbers[block, :, lane], strict=True)
                where = ", ".join(f"{constant.name} = {value:.6g}" for constant, value in named)
                raise SampleError(f"{error} ({where})" if where else str(error), row) from None
            for name, values in found.items():
                values[block, lane] = self._vector(name) @ solutions[block, :, lane]
            iterations += count
        watch.ended("solve")
        read, maps = self._readings(solutions)
        values = np.stack(
            [(read if name in read else found)[name].ravel()[wanted] for name in self._names], 1
        )
        field = None if maps is None or self._piece.group.rank else as_rows(maps)[wanted]
        watch.ended("quantities")
        return Outputs(values, field, iterations)

    def _in_lanes(self, trials: Trials) -> InLanes | None:
        weights = Weights(self._dependence, self._problem.constants, trials.draws, self.cells)
        lanes = InLanes(self._problem, self._dependence, weights, *_block(trials.sample))
        self.solver = lanes.solver.name if lanes.solver else self.solver
        return lanes if lanes.solver else None

    def _error(self, sample: Sample) -> float:
        """Of a solution, as a share of it. One that is too large is refused."""
        problem, options = self._problem, bool(self._problem.options) and not self._lanes
        advice = checks.NOT_UNIQUE + ". Or `solver_parameters` do not solve them well enough" * options
        try:
            reference = self._solved(problem.vector(problem.load))[0]
            error = checks.error_of_solver(problem, reference, lambda load: self._solved(load)[0])
        except UnsolvedError as failure:
            raise ModelError(f"{failure}. {advice}") from None
        if not error <= checks.FAR:
            raise ModelError(f"a solution that is known is missed by {error:.2g} of its size. {advice}")
        if self._lanes:
            solutions, found, _ = self._lanes(*_block(sample))
            values = {name: float(lanes[0, 0]) for name, lanes in found.items()}
            difference = checks.error_of_lanes(problem, reference, solutions[0, :, 0], values)
            if not difference <= checks.FAR:
                raise ModelError(
                    f"our solution differs from Firedrake's by {difference:.2g} of its size. "
                    "With `solver: petsc`, Firedrake assembles and solves every sample"
                )
            error = max(error, difference)
            self._solvers.clear()
            problem.release()
        return error

    def _solved(self, load: Floats) -> tuple[Floats, int]:
        """By the first of the choices that converges. Each is made when it is first needed."""
        group, failure = self._piece.group, UnsolvedError("the solution is not finite")
        for place, options in enumerate(self._choices):
            if place not in self._solvers:
                self._solvers[place] = (
                    OnGroup(self._problem, options, group)
                    if group.size > 1
                    else OnOneRank(self._problem, options)
                )
            try:
                solution, iterations = self._solvers[place].solve(load)
            except UnsolvedError as error:
                failure = error
                continue
            if np.isfinite(solution).all():
                return solution, iterations
        raise failure

    def _vector(self, name: str) -> Floats:
        if name not in self._vectors or self._dependence.quantities[name] != SHARED:
            self._vectors[name] = self._problem.vector(self._problem.quantities[name])
        return self._vectors[name]

    def _whole(self, k: Lanes) -> Lanes:
        """On all the cells, from the pieces of a group's ranks."""
        if (piece := self._piece).group.size == 1:
            return k
        whole = np.empty((len(k), self.cells, LANES))
        for cells, values in piece.group.allgather((piece.numbers[piece.owned], k[:, piece.owned])):
            whole[:, cells] = values
        return whole


def _block(sample: Sample) -> tuple[Lanes, Lanes]:
    k, numbers = (
        np.repeat(np.array(part, float)[None, :, None], LANES, axis=2) for part in (sample.k, sample.numbers)
    )
    return k, numbers

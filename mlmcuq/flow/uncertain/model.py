"""A level's model under `parameters`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import NoGradientError
from mlmcuq.core.models import Adjoint, Inputs, Outputs, SampleError, Shown, Viewer
from mlmcuq.core.parameters import PARAMETERS, ParameterInput
from mlmcuq.flow.model import LOST_PRECISION, FlowModel
from mlmcuq.flow.uncertain.limits import Limits


class UncertainModel:
    """It stands in for the medians' model, and checks each sample's values first.

    If the lanes cannot carry them, `rebuilt` gives each sample a model of its own.
    """

    def __init__(
        self,
        model: FlowModel,
        parameters: ParameterInput,
        limits: Limits,
        rebuilt: Callable[[dict[str, float]], FlowModel] | None,
    ) -> None:
        self._model, self._parameters, self._limits, self._rebuilt = model, parameters, limits, rebuilt

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def evaluate(self, inputs: Inputs, wanted: slice, watch: Stopwatch) -> Outputs:
        try:
            self._limits.check(inputs[PARAMETERS], wanted)
            if not self._rebuilt:
                return self._model.evaluate(_with_no_spare_lanes(inputs, wanted), wanted, watch)
            found = [
                self._alone(inputs, row, wanted.start, watch) for row in range(wanted.start, wanted.stop)
            ]
        except SampleError as error:
            sample = self._parameters.describe(inputs[PARAMETERS], wanted.start + error.row)
            raise SampleError(f"{error.cause} ({sample})", error.row, error.key) from None
        return Outputs(*(_joined([getattr(part, key.name) for part in found]) for key in fields(Outputs)))

    def adjoint(self, columns: Sequence[int]) -> Adjoint:
        if self._rebuilt:
            raise NoGradientError
        return self._model.adjoint(columns)

    def _alone(self, inputs: Inputs, row: int, first: int, watch: Stopwatch) -> Outputs:
        assert self._rebuilt
        try:
            model = self._rebuilt(self._parameters.sample(inputs[PARAMETERS], row))
            watch.ended("solve")
            if LOST_PRECISION in set(model.warnings) - set(self._model.warnings):
                raise SampleError(LOST_PRECISION)
            return model.evaluate(_repeated(inputs, row), slice(0, 1), watch)
        except (InputError, SampleError) as error:
            raise SampleError(str(error), row - first, error.key) from None


def one_by_one(
    parameters: ParameterInput, viewer: Callable[[dict[str, float]], Viewer], inputs: Inputs
) -> Iterator[Shown]:
    """Each lane's realisation, from the viewer of a system with its values."""
    for lane in range(LANES):
        try:
            view = viewer(parameters.sample(inputs[PARAMETERS], lane))
        except InputError as error:
            sample = parameters.describe(inputs[PARAMETERS], lane)
            raise RunError(f"a realisation failed: {error} ({sample})") from None
        yield next(view(_repeated(inputs, lane)))


def _joined(parts: list[Any]) -> Any:
    """Arrays have a row for each sample, and counts add up."""
    return None if parts[0] is None else np.concatenate(parts) if np.ndim(parts[0]) else sum(parts)


def _repeated(inputs: Inputs, row: int) -> Inputs:
    """One block, with that sample in every lane."""
    found = {name: kernels.empty(1, values.shape[1]) for name, values in inputs.items()}
    for name, values in inputs.items():
        found[name][0] = values[row // LANES, :, row % LANES, None]
    return found


def _with_no_spare_lanes(inputs: Inputs, wanted: slice) -> Inputs:
    """Their values are not checked, so they repeat those of samples that are."""
    values, last = inputs[PARAMETERS], (wanted.stop - 1) % LANES
    values[0, :, : wanted.start] = values[0, :, wanted.start, None]
    values[-1, :, last + 1 :] = values[-1, :, last, None]
    return inputs

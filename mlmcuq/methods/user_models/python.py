"""A model of kind `python`: a class with `noise_size` and `sample`."""

import math
import numbers
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, Key
from mlmcuq.methods.user_models.code import KEY, ModelError
from mlmcuq.methods.user_models.origin import UserOrigin
from mlmcuq.methods.user_models.values import described, names_in, table

METHODS = {"noise_size": "noise_size(level)", "sample": "sample(level, noise)"}


class PythonModel:
    key: Key = KEY

    def __init__(self, origin: UserOrigin) -> None:
        code, section = origin.code, origin.section
        self._code, self.name, found = code, section.name, code.load()
        try:
            made = callable(found) and (isinstance(found, type) or not hasattr(found, "sample"))
            self._object = code.call(found, **section.options) if made else found
            rate = code.call(getattr, self._object, "weak_rate", None)
        except ModelError as error:
            raise InputError(f"{self.name}({', '.join(section.options)}) failed: {error}", KEY) from None
        if section.options and not made:
            raise InputError(f"are for a class, and {self.name} is none", ("model", "options"))
        for name, signature in METHODS.items():
            if not callable(getattr(self._object, name, None)):
                raise InputError(f"{self.name} has no method {signature}", KEY)
        if rate is not None and not (isinstance(rate, numbers.Real) and 0.05 <= float(rate) <= 20):
            raise InputError(f"{self.name}.weak_rate must be a number from 0.05 to 20, not {rate!r}", KEY)
        self.weak_rate = None if rate is None else float(rate)

    def noise_size(self, level: int) -> int:
        size = self._code.call(self._object.noise_size, level)
        if not isinstance(size, numbers.Real) or not 0 <= float(size) < math.inf or float(size) % 1:
            raise ModelError(f"noise_size({level}) must be a whole number from 0 up, but is {size!r}")
        return int(float(size))

    def cost(self, level: int) -> float | None:
        if not callable(method := getattr(self._object, "cost", None)):
            return None
        cost = self._code.call(method, level)
        if not isinstance(cost, numbers.Real) or not 0 < float(cost) < math.inf:
            raise ModelError(f"cost({level}) must be a positive number, but is {cost!r}")
        return float(cost)

    def names(self, noise: Floats) -> list[str]:
        return names_in(self._halves(0, noise)[0], "fine")

    def sample(self, level: int, noise: Floats, names: list[str], halves: int) -> Floats:
        pair = zip(self._halves(level, noise)[:halves], ("fine", "coarse"), strict=False)
        return np.array([table(half, names, (len(noise),), what) for half, what in pair])

    def _halves(self, level: int, noise: Floats) -> Any:
        try:
            pair = self._code.call(self._object.sample, level, noise.copy())
        except ModelError as error:
            raise self._traced(level, noise, error) from None
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ModelError(f"sample must return the pair (fine, coarse), but returned {described(pair)}")
        return pair

    def _traced(self, level: int, noise: Floats, error: ModelError) -> ModelError:
        """An exception does not say which row caused it, so halve the rows until one is left."""
        start, end = 0, len(noise)
        while end - start > 1:
            middle = (start + end) // 2
            for rows in (slice(start, middle), slice(middle, end)):
                try:
                    self._code.call(self._object.sample, level, noise[rows].copy())
                except ModelError as again:
                    if str(again).partition(":")[0] == str(error).partition(":")[0]:
                        start, end, error = rows.start, rows.stop, again
                        break
            else:
                doubt = f"It may be any of the {end - start} from there on: in halves, they did not fail."
                return ModelError(f"{error}\n{doubt}", start)
        return ModelError(str(error), start)

"""A model of kind `umbridge`: a server that is asked once for each half of each sample."""

import queue
import re
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import umbridge

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.core.parameters import quantile
from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.methods.user_models.origin import UserOrigin
from mlmcuq.methods.user_models.section import Umbridge

GREETING_SECONDS = 60.0
"""The most that a question which needs no evaluation may take."""


class UmbridgeModel:
    key: Key = ("model",)
    weak_rate: float | None = None

    def __init__(self, origin: UserOrigin) -> None:
        section: Umbridge = origin.section
        self._section, self._patience = section, min(section.timeout, GREETING_SECONDS)
        self._sizes: dict[int, list[int]] = {}
        try:
            offered = self._ask(self._patience, lambda: list(umbridge.supported_models(section.url)))
            if section.name is None and len(offered) != 1:
                raise InputError(
                    f"is missing: the server has {', '.join(offered) or 'none'}", ("model", "name")
                )
            self.name = section.name or offered[0]
            if self.name not in offered:
                raise InputError(unknown("model", self.name, offered), ("model", "name"))
            self._client = self._ask(self._patience, lambda: umbridge.HTTPModel(section.url, self.name))
            if not self._client.supports_evaluate():
                raise InputError(f"the server's model '{self.name}' cannot be evaluated", ("model", "name"))
            count = sum(self._ask_sizes("get_output_sizes", 0))
        except ModelError as error:
            raise InputError(str(error), ("model", "url")) from None
        self._names = section.outputs or [f"output_{index}" for index in range(count)]
        if not count or len(self._names) != count:
            cause = f"names {len(self._names)} quantities, and the server returns {count}"
            raise InputError(cause, ("model", "outputs"))

    def noise_size(self, level: int) -> int:
        sizes, laws = self._input_sizes(level), self._section.inputs or []
        coarser = self._input_sizes(level - 1) if level else sizes
        if len(coarser) != len(sizes) or any(np.greater(coarser, sizes)):
            raise ModelError(
                f"its inputs have the sizes {sizes}, which cannot hold level {level - 1}'s, {coarser}"
            )
        if len(laws) > 1 and (len(laws) != sum(sizes) or coarser != sizes):
            raise ModelError(f"it takes {sum(sizes)} numbers, and model.inputs lists {len(laws)}")
        return sum(sizes)

    def cost(self, level: int) -> float | None:
        return None

    def names(self, noise: Floats) -> list[str]:
        return self._names

    def sample(self, level: int, noise: Floats, names: list[str], halves: int) -> Floats:
        """The coarse half takes the leading part of each of the fine half's input vectors."""
        if laws := self._section.inputs:
            for column, law in enumerate(laws * noise.shape[1] if len(laws) == 1 else laws):
                noise[:, column] = quantile(law, noise[:, column].copy())
        starts, values = np.cumsum([0, *self._input_sizes(level)]), np.empty((halves, len(noise), len(names)))
        for row, half in np.ndindex(len(noise), halves):
            parts = zip(starts, self._input_sizes(level - half), strict=False)
            try:
                values[half, row] = self._evaluate(
                    level - half, [noise[row, a : a + n].tolist() for a, n in parts]
                )
            except ModelError as error:
                raise ModelError(f"in its coarse half, {error}" if half else str(error), row) from None
        return values

    def _evaluate(self, level: int, inputs: list[list[float]]) -> Floats:
        output = self._ask(
            self._section.timeout, lambda: self._client(inputs, self._section.config_on(level))
        )
        try:
            return np.concatenate([np.array(part, dtype=float) for part in output]).reshape(len(self._names))
        except (TypeError, ValueError):
            raise ModelError(f"the server returned {output!s:.200}, not {len(self._names)} numbers") from None

    def _input_sizes(self, level: int) -> list[int]:
        if level not in self._sizes:
            self._sizes[level] = self._ask_sizes("get_input_sizes", level)
        return self._sizes[level]

    def _ask_sizes(self, method: str, level: int) -> list[int]:
        config = self._section.config_on(level)
        return self._ask(
            self._patience, lambda: [int(size) for size in getattr(self._client, method)(config)]
        )

    def _ask(self, seconds: float, question: Callable[[], Any]) -> Any:
        """In a thread that can be left behind, since the `umbridge` client would wait for ever."""
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def ask() -> None:
            try:
                answers.put(question())
            except Exception as error:
                answers.put(error)

        threading.Thread(target=ask, daemon=True).start()
        try:
            answer = answers.get(timeout=seconds)
        except queue.Empty:
            advice = "; model.timeout sets that" * (seconds == self._section.timeout)
            raise ModelError(
                f"the server at {self._section.url} gave no answer in {seconds:g} s{advice}"
            ) from None
        if isinstance(answer, Exception):
            raise ModelError(f"the server at {self._section.url} {_trouble(answer)}")
        return answer


def _trouble(error: Exception) -> str:
    if isinstance(text := getattr(error, "doc", None), str):  # the answer was no JSON
        text = "".join(filter(str.isprintable, " ".join(text.split())))[:200]
        if re.match(r'\{"output":.*\b(nan|inf)\b', text):
            return f"returned a value that is not finite: {text}"
        return f"answered '{text}'. Its own log may say why"
    if isinstance(error, OSError):
        reason = re.search(r"\[Errno -?\d+\] ([^'\")]+)", str(error))
        return f"cannot be reached: {reason[1] if reason else error}"
    if isinstance(error, KeyError | TypeError):
        return f"gave an answer that is not UM-Bridge's ({type(error).__name__}: {error})"
    return f"failed: {error}"

"""The quantity `expression`."""

import functools
import re
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator

from mlmcuq.arrays import Floats
from mlmcuq.config import expressions
from mlmcuq.config.parts import DerivedQuantity
from mlmcuq.config.values import Text, about


@functools.cache
def _read(text: str) -> tuple[str, dict[str, str]]:
    """With a word in place of each name in backticks; and the name for which each word stands."""
    quoted = list(dict.fromkeys(re.findall("`([^`]+)`", text)))
    words = {f"_{index}_quoted": name for index, name in enumerate(quoted)}
    plain = re.sub("`([^`]+)`", lambda found: f" _{quoted.index(found[1])}_quoted ", text)
    functions = set(re.findall(r"\w+(?= ?\()", plain)) - set(re.findall(r"\w+\b(?! ?\()", plain))
    used = sorted(expressions.names_in(plain) - functions)
    return plain, {word: words.get(word, word) for word in used}


def _arithmetic(text: str) -> str:
    try:
        plain, names = _read(text)
    except (ValueError, RecursionError, MemoryError):
        hint = "Inside { }, put quotes round one that has a comma"
        if text.count("(") <= text.count(")"):
            hint = "Put backticks round a name that is not one word, as in `MW 1`"
        raise ValueError(f"'{text}' is not an expression. {hint}") from None
    try:
        expressions.check(plain, names)
    except ValueError as error:
        raise ValueError(str(error).replace("x, y and z", "other quantities")) from None
    return text


class Expression(DerivedQuantity):
    """[Arithmetic](quantities.md#expressions-of-other-quantities) on other quantities, sample by sample."""

    kind: Literal["expression"] = "expression"
    value: Annotated[
        Text, AfterValidator(_arithmetic), about("An expression such as `(upstream - downstream) / 250`")
    ]

    @property
    def uses(self) -> list[str]:
        return list(_read(self.value)[1].values())

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        plain, names = _read(self.value)
        given = {word: values[name] for word, name in names.items() if name in values}
        return expressions.evaluate_with(plain, given, {})

"""Uncertain numbers: their laws, their names, and the values of a section that use them."""

import keyword
import math
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, model_validator

from mlmcuq.config import expressions
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Name, Positive, Section, SectionError, about, typo_hint

DISTRIBUTIONS = {
    "uniform": ("min", "max"),
    "normal": ("mean", "sd"),
    "truncated_normal": ("mean", "sd", "min", "max"),
    "lognormal": ("mean", "sd"),
}
RESERVED = frozenset({*"xyz", *expressions.CONSTANTS, *expressions.FUNCTIONS})
Model = TypeVar("Model", bound=Section)


class Parameter(Section):
    """The distribution of an [uncertain number](parameters.md)."""

    distribution: Annotated[
        Literal["uniform", "normal", "truncated_normal", "lognormal"],
        about("Its kind, which decides [the other keys](parameters.md#the-laws)"),
    ]
    mean: Annotated[
        float | None, about("The mean before any truncation. For `lognormal`, that of the natural logarithm")
    ] = None
    median: Annotated[Positive | None, about("For `lognormal`, in place of `mean`")] = None
    sd: Annotated[Positive | None, about("The standard deviation, in the same sense as `mean`")] = None
    min: Annotated[float | None, about("The lowest value")] = None
    max: Annotated[float | None, about("The highest value")] = None

    @property
    def centre(self) -> float:
        """Of the normal law behind it."""
        return math.log(self.median) if self.median else self.mean or 0.0

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        wanted, logarithmic = DISTRIBUTIONS[self.distribution], self.distribution == "lognormal"
        takes = f"{self.distribution} takes {', '.join(wanted[:-1])} and {wanted[-1]}"
        takes += ", or median and sd" * logarithmic
        if logarithmic and self.median:
            wanted = ("median", "sd")
        for name in (*DISTRIBUTIONS["truncated_normal"], "median"):
            if name not in wanted and getattr(self, name) is not None:
                raise SectionError(f"does not belong here: {takes}", name)
        for name in wanted:
            if getattr(self, name) is None:
                raise SectionError(f"is missing: {takes}", name)
        if self.min is not None and self.max is not None and self.max < self.min:
            raise SectionError(f"is {self.max:g}, which is less than min, {self.min:g}", "max")
        if logarithmic and abs(self.centre) + 8 * (self.sd or 0) > 300:
            key = wanted[0] if abs(self.centre) > 150 else "sd"
            raise SectionError("is too large: mean and sd are those of the parameter's logarithm", key)
        return self


def check_names(names: Iterable[str], reserved: Collection[str] = RESERVED, *key: str) -> None:
    for name in names:
        if not name.isidentifier() or name != unicodedata.normalize("NFKC", name):
            cause = "cannot stand in an expression: use letters, digits and _, and start with a letter"
            raise SectionError(cause, *key, name)
        if name in reserved or keyword.iskeyword(name) or name.lower() in ("inf", "infinity", "nan"):
            raise SectionError("means something else in expressions: choose another name", *key, name)


def _laws_by_name(data: Any) -> Any:
    for name, law in data.items() if isinstance(data, dict) else ():
        if cause := typo_hint(str(name), law):
            raise SectionError(cause, name)
        if not isinstance(law, dict | Section):
            raise SectionError("must be a law, such as {distribution: normal, mean: 20, sd: 1}", name)
        check_names([str(name)])
    return data


Parameters = Annotated[dict[Name, Parameter], BeforeValidator(_laws_by_name)]


def uses(value: Any, names: Collection[str], key: Key = ("model",)) -> dict[Key, str]:
    """A section's or a value's expressions that have any of those names, by their keys."""
    found: dict[Key, str] = {}
    _rewritten(value, key, names, found.setdefault)
    return found


def with_values(section: Model, values: Mapping[str, float]) -> Model:
    """With those numbers in place of their names. It is not validated again."""

    def value(key: Key, text: str) -> float | str:
        # A plain 0 says that there is no such source or inflow, and other samples may have one.
        found = expressions.substituted(text, values)
        return "0" if found == 0 and key[1] in ("source", "neumann") else found

    changed: Model = _rewritten(section, ("model",), values, value)
    return changed


def _rewritten(value: Any, key: Key, names: Collection[str], change: Callable[[Key, str], Any]) -> Any:
    if isinstance(value, str):
        return change(key, value) if expressions.depends_on(value, names) else value
    if isinstance(value, list):
        return [_rewritten(part, (*key, i), names, change) for i, part in enumerate(value)]
    if isinstance(value, dict):
        return {name: _rewritten(part, (*key, name), names, change) for name, part in value.items()}
    if not isinstance(value, BaseModel) or hasattr(value, "file"):
        return value
    parts = {name: part for name, part in value if name not in ("kind", "solver")}
    return value.model_copy(update=_rewritten(parts, key, names, change))

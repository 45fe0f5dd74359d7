"""The kinds of value in a config, and the base of its sections."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, model_validator

from mlmcuq.config import expressions
from mlmcuq.config.errors import Key, unknown
from mlmcuq.config.traits import Need

SECONDS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
SECONDS |= {"d": 86400, "day": 86400}


class SectionError(ValueError):
    """Raised by a validator to blame a key inside the value that it was given."""

    def __init__(self, cause: str, *key: str | int) -> None:
        super().__init__(cause)
        self.key: Key = key


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    exclusive: ClassVar[tuple[str, ...]] = ()
    """Keys of which only one may be given."""
    needs_one: ClassVar[bool] = True
    offers: ClassVar[frozenset[str]] = frozenset()
    needs: ClassVar[tuple[Need, ...]] = ()
    passes_needs_on: ClassVar[bool] = False
    """Whether what is needed of it is needed of its `inner_parts` too."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for name, value in data.items():
            if name not in cls.model_fields and name not in cls.further_keys():
                valid = [*cls.model_fields, *cls.further_keys()]
                raise SectionError(typo_hint(name, value) or unknown("key", name, dict.fromkeys(valid)), name)
        return {name: value for name, value in data.items() if value is not None}

    @classmethod
    def further_keys(cls) -> list[str]:
        """Those that other packages may add."""
        return []

    def inner_parts(self) -> dict[str, Any]:
        """The sections or terms inside it that offer or need anything, by their keys."""
        return {}

    @model_validator(mode="after")
    def _only_one(self) -> Self:
        if not self._at_most_one(self.exclusive) and self.exclusive and self.needs_one:
            raise SectionError(f"give one of: {', '.join(self.exclusive)}")
        return self

    def _at_most_one(self, names: tuple[str, ...]) -> str | None:
        """Which of those keys is given."""
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise SectionError(f"{' and '.join(given)} exclude each other; keep one", given[-1])
        return given[0] if given else None


def typo_hint(name: str, value: Any) -> str | None:
    """The cause, if a key with no value comes from a common slip inside { }."""
    if value is None and ":" in name:
        return "a space must follow the colon"
    if value is None and name.isdigit():
        return f"'{name}' stands alone, as after a decimal comma; write decimals with a point"
    return None


def about(text: str) -> Any:
    """A key's description, for editors and the reference."""
    return Field(description=text)


def _whole(value: Any) -> Any:
    """Lets `1e5` be a count."""
    if isinstance(value, str) and re.fullmatch(r"[\d.]+[eE]\+?\d{1,2}", value):
        return float(value)
    return value


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _on_one_line(value: Any) -> Any:
    if isinstance(value, list | dict | bool):
        raise ValueError("must be text. Put quotes round it")
    if not (text := " ".join(str(value).split())):
        raise ValueError("is empty. Give some text, or leave it out")
    return text


def _value(value: Any) -> float | str:
    if not isinstance(value, str | int | float):
        raise ValueError("needs a number, or an expression in x, y and z")
    try:
        number = float(value)
    except ValueError:
        expressions.check(str(value), expressions.PARAMETERS.get())
        return str(value)
    if not math.isfinite(number):
        raise ValueError(f"must be finite, not {value}")
    return number


def no_typos(data: Any) -> Any:
    """For a map from names of the user's choice."""
    for name, value in data.items() if isinstance(data, dict) else ():
        if cause := typo_hint(str(name), value):
            raise SectionError(cause, name)
    return data


def _seconds(value: Any) -> Any:
    text = str(value).strip().lower()
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text):
        return sum(int(part) * unit for part, unit in zip(clock.groups(), (3600, 60, 1), strict=True))
    number = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)"
    if re.fullmatch(number, text):
        return text
    term = rf"{number}\s*({'|'.join(sorted(SECONDS, key=len, reverse=True))})(?:(?<=[a-z]{{3}})s)?\s*"
    if not re.fullmatch(f"(?:{term})+", text):
        raise ValueError(f"'{value}' is not a time such as 90s, 10min, 1h30min or 01:30:00")
    return sum(float(amount) * SECONDS[unit] for amount, unit in re.findall(term, text))


def _bytes(value: Any) -> Any:
    if not (size := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([mgt])(i?b)?", str(value).strip().lower())):
        raise ValueError(f"'{value}' is not an amount of memory such as 800MB, 4GB or 3.5GiB")
    return float(size[1]) * (1000 if size[3] == "b" else 1024) ** (2 + "mgt".index(size[2]))


Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Counts = Annotated[list[Count], Field(min_length=1), BeforeValidator(listed)]
Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f-\x9f]+$", coerce_numbers_to_str=True)]
Text = Annotated[Name, BeforeValidator(_on_one_line)]
"""Words for a report."""
Axis = Literal["x", "y", "z"]
Position = Annotated[list[float], Field(min_length=2, max_length=3)]
Extent = Annotated[list[Positive], Field(min_length=2, max_length=3)]
Lengths = Annotated[list[Positive], Field(min_length=1, max_length=3), BeforeValidator(listed)]
"""One for all axes, or one for each."""
Value = Annotated[float | str, BeforeValidator(_value)]
"""A number, or an expression that has been checked."""
Values = Annotated[dict[Name, Value], BeforeValidator(no_typos)]
Duration = Annotated[Positive, BeforeValidator(_seconds)]
Memory = Annotated[Positive, BeforeValidator(_bytes)]


def by_shape(choose: Callable[[Any], Any]) -> BeforeValidator:
    """Picks a type by the value's own shape, so that errors speak of one alternative alone."""
    return BeforeValidator(lambda data: TypeAdapter(choose(data)).validate_python(data))


def scalar_or_map(scalar: Any, mapping: Any) -> BeforeValidator:
    return by_shape(lambda data: mapping if isinstance(data, dict | Section) else scalar)


Tensor = Annotated[
    float | str | list[float | str],
    by_shape(
        lambda data: (
            Annotated[list[Value], Field(min_length=2, max_length=3)] if isinstance(data, list) else Value
        )
    ),
]
"""One value, or one for each axis."""


class Principal(Section):
    """An [anisotropic k](config.md#anisotropy) whose axes are turned."""

    principal: Annotated[
        list[Value], Field(min_length=2, max_length=3), about("The value along each of the tensor's axes")
    ]
    angle: Annotated[Value, about("The first axis's direction, in degrees anticlockwise from +x")] = 0.0
    dip: Annotated[Value, about("In 3D, the degrees by which it points downwards")] = 0.0
    roll: Annotated[Value, about("In 3D, the degrees by which the second axis turns up about the first")] = (
        0.0
    )


FullTensor = Annotated[float | str | list[float | str] | Principal, scalar_or_map(Tensor, Principal)]
Tensors = Annotated[dict[Name, FullTensor], BeforeValidator(no_typos)]


class ByRegion(Section):
    """A value for each region."""

    regions: Annotated[Values, Field(min_length=1), about("Each region's value")]


class TensorByRegion(Section):
    """A coefficient for each region. They must cover every cell."""

    regions: Annotated[
        Tensors,
        Field(min_length=1),
        about("Each region's coefficient"),
    ]


Varying = Annotated[float | str | ByRegion, scalar_or_map(Value, ByRegion)]
"""A number, an expression, or one of those for each region."""

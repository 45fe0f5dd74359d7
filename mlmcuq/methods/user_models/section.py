"""The `model` section, for users' own models."""

import math
import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mlmcuq.config.document import Quoted
from mlmcuq.config.values import Duration, Name, Section, SectionError, about, listed, typo_hint
from mlmcuq.methods.cut_cells.section import Parameter


def _typed(data: Any) -> Any:
    """A config's scalars are text until a schema types them, and these have none."""
    if isinstance(data, dict):
        for name, value in data.items():
            if cause := typo_hint(name, value):
                raise SectionError(cause, name)
        return {name: _typed(value) for name, value in data.items()}
    if isinstance(data, list):
        return [_typed(value) for value in data]
    if isinstance(data, Quoted):
        return str(data)
    if not isinstance(data, str):
        return data
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,99})", data):
        return int(data)
    if re.fullmatch(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", data) and math.isfinite(float(data)):
        return float(data)
    return {"true": True, "false": False}.get(data.lower(), data)


def _object(text: str) -> str:
    file, _, name = text.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise ValueError(f"must name a Python file and something in it, as in model.py:Model, not '{text}'")
    return text


def _url(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/?#@:][^\s/?#@]*(/[^\s?#]*)?|https?://\[[^\s?#@]+", text):
        raise ValueError("must be http:// or https://, then the server's host and port, with no password")
    return text.rstrip("/")


Options = Annotated[dict[Name, Any], BeforeValidator(_typed)]
Rate = Annotated[float, Field(ge=0.05, le=20)]


class OwnModel(Section):
    kind: str
    weak_rate: Annotated[
        Rate | None, about("α: the bias falls by 2^α from level to level, at best. Without it, 1 is assumed")
    ] = None
    cost_rate: Annotated[
        Rate | None,
        about("γ: a sample's work grows by 2^γ from level to level. It replaces the default model"),
    ] = None


class Code(OwnModel):
    object: Annotated[Name, AfterValidator(_object), about("`file.py:name`. A run executes that file")]
    options: Annotated[Options, about("Keyword arguments for the object")] = Field(default_factory=dict)
    files: Annotated[
        list[Name],
        BeforeValidator(listed),
        about("Data that the model reads. A change in them refuses a resume"),
    ] = Field(default_factory=list)
    mended: Annotated[bool, about("Keep a result's samples though the code has changed")] = False

    @property
    def file(self) -> str:
        return self.object.rpartition(":")[0]

    @property
    def name(self) -> str:
        return self.object.rpartition(":")[2]


class Python(Code):
    """A [class of your own](own-models.md#python) that turns normals into quantities."""

    kind: Literal["python"] = "python"


class Firedrake(Code):
    """[Your own equation](own-models.md#firedrake), with the config's meshes and random field."""

    kind: Literal["firedrake"] = "firedrake"

    # The field is sampled as for linear elements on the fast path.
    degree: ClassVar[int] = 1
    solver: ClassVar[str] = "auto"


class Umbridge(OwnModel):
    """A model behind a [UM-Bridge server](own-models.md#umbridge)."""

    kind: Literal["umbridge"] = "umbridge"
    url: Annotated[Name, AfterValidator(_url), about("The server's address")]
    name: Annotated[Name | None, about("Which of the server's models, if it has several")] = None
    inputs: Annotated[
        Annotated[list[Parameter], Field(min_length=1), BeforeValidator(listed)] | None,
        about("The inputs' laws: one for all, or one for each. Without it they are standard normal"),
    ] = None
    outputs: Annotated[
        Annotated[list[Name], Field(min_length=1), BeforeValidator(listed)] | None,
        about("A name for each number that comes back. Without it they are output_0, output_1 and so on"),
    ] = None
    options: Annotated[Options, about("Sent as UM-Bridge's `config` on every level")] = Field(
        default_factory=dict
    )
    by_level: Annotated[
        Annotated[dict[Name, Annotated[list[Any], Field(min_length=1)]], Field(min_length=1)] | None,
        BeforeValidator(_typed),
        about("Keys of `config` with a value for each level, coarsest first. Without it, `level` is sent"),
    ] = None
    timeout: Annotated[Duration, Field(le=1e8), about("How long one evaluation may take")] = 3600.0

    @property
    def listed_levels(self) -> int | None:
        return min(map(len, self.by_level.values())) if self.by_level else None

    def config_on(self, level: int) -> dict[str, Any]:
        settings = {name: values[level] for name, values in (self.by_level or {}).items()}
        return self.options | (settings or {"level": level})

    @model_validator(mode="after")
    def _lists_fit(self) -> Self:
        for name, values in (self.by_level or {}).items():
            if len(values) != self.listed_levels:
                raise SectionError(
                    f"has {len(values)} values, but another has {self.listed_levels}", "by_level", name
                )
        for name in self.options.keys() & set(self.by_level or ["level"]):
            raise SectionError("is sent with each level's own value, so leave it out here", "options", name)
        for index, name in enumerate(self.outputs or []):
            if name in (self.outputs or [])[:index]:
                raise SectionError(f"'{name}' is given twice", "outputs", index)
        return self


OWN_KINDS = ("python", "firedrake", "umbridge")

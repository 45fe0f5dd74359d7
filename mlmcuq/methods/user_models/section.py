"""The `model` section, for users' own models."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.document import Quoted
from mlmcuq.config.parameters import Parameter
from mlmcuq.config.parts import ModelSection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Duration, Name, SectionError, about, listed, no_typos


def _typed(data: Any) -> Any:
    """A config's scalars are text until a schema types them, and these have none."""
    if isinstance(data, dict):
        return {name: _typed(value) for name, value in no_typos(data).items()}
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


class UserSection(ModelSection):
    without = {"quantities": "names its own quantities"}  # noqa: RUF012
    costly_calls = True
    study_samples = 128

    weak_rate: Annotated[
        Rate | None, about("The bias falls at best by 2 to this power with each level. Without it, 1")
    ] = None
    cost_rate: Annotated[
        Rate | None,
        about("A sample's work grows by 2 to this power with each level"),
    ] = None

    def work(self, count: int) -> list[float] | None:
        """In seconds, roughly, since the scheduler starts from it."""
        return [1e-6 * 2 ** (self.cost_rate * index) for index in range(count)] if self.cost_rate else None


class BlackBoxSection(UserSection):
    implementation = "mlmcuq.methods.user_models.black_box:black_box"
    without = {"mesh": "has its own levels", "sampler": "makes its own input from standard normals"}  # noqa: RUF012
    without |= UserSection.without
    client: ClassVar[str]
    """The class that asks the model, as "module:name"."""
    most_levels = 12  # more than of meshes, since a level often only doubles the work

    def hierarchy(self, config: Any, folder: Path) -> Any:
        return self.implemented(config, folder)


class Code(UserSection):
    object: Annotated[Name, AfterValidator(_object), about("`file.py:name`. A run executes that file")]
    options: Annotated[Options, about("Keyword arguments for the object")] = Field(default_factory=dict)
    files: Annotated[
        list[Name],
        BeforeValidator(listed),
        about("Data that the model reads. A run does not resume if they change"),
    ] = Field(default_factory=list)
    mended: Annotated[bool, about("Whether to keep a result's samples though the code has changed")] = False

    @property
    def file(self) -> str:
        return self.object.rpartition(":")[0]

    @property
    def name(self) -> str:
        return self.object.rpartition(":")[2]


class Python(BlackBoxSection, Code):
    """A [class of your own](own-models.md#python) that turns random numbers into quantities."""

    client = "mlmcuq.methods.user_models.python:PythonModel"
    study_samples = 4096

    kind: Literal["python"] = "python"


class Firedrake(Code):
    """[Your own equation](own-models.md#firedrake), with the config's meshes and random field."""

    implementation = "mlmcuq.methods.user_models.equation:UserEquation"
    offers = frozenset({traits.OUR_MESHES, traits.UNCERTAIN_NUMBERS})
    needs = (Need("sampler", traits.FIELD, blame=("sampler", "kind")),)

    kind: Literal["firedrake"] = "firedrake"

    def uses(self, parameter: str) -> bool:
        return True


class Form(Firedrake):
    """[Your own linear equation](../guides/own-equation.md) as UFL forms."""

    implementation = "mlmcuq.methods.user_models.forms.equation:FormEquation"
    offers = Firedrake.offers | {traits.OWN_SPACES, traits.PRESSURES, traits.DISTRIBUTED}
    further_quantities = ("expression", "point", "field")
    costly_calls = False
    study_samples = 1024

    kind: Literal["form"] = "form"  # type: ignore[assignment]
    solver: Annotated[
        Literal["auto", "petsc"], about("`petsc` has Firedrake assemble each sample, and uses your options")
    ] = "auto"

    def check_quantities(self, quantities: Mapping[str, Any]) -> None:
        for name in (name for name, part in quantities.items() if part.is_map and part.of != "solution"):
            raise SectionError("must be `solution` for a model of kind form", "quantities", name, "of")


class Umbridge(BlackBoxSection):
    """A model behind a [UM-Bridge server](own-models.md#umbridge)."""

    client = "mlmcuq.methods.user_models.umbridge:UmbridgeModel"

    kind: Literal["umbridge"] = "umbridge"
    url: Annotated[Name, AfterValidator(_url), about("The server's address")]
    name: Annotated[Name | None, about("Which of the server's models, if it has several")] = None
    inputs: Annotated[
        Annotated[list[Parameter], Field(min_length=1), BeforeValidator(listed)] | None,
        about("The inputs' distributions. Without it, standard normal"),
    ] = None
    outputs: Annotated[
        Annotated[list[Name], Field(min_length=1), BeforeValidator(listed)] | None,
        about("Names for the numbers that come back. Without it, output_0 and so on"),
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

"""The model `modflow`, and the quantities that only it has."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.parts import ModelSection, QuantitySection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Count, Name, SectionError, Values, about, listed


class Modflow(ModelSection):
    """A [MODFLOW 6 model](../guides/modflow.md) of yours. Its own grid and time steps define the answer."""

    implementation = "mlmcuq.methods.modflow.planning:modflow_hierarchy"
    without = {"mesh": "has its own grid"}  # noqa: RUF012
    offers = frozenset({traits.MODFLOW_CELLS, traits.UNCERTAIN_NUMBERS, traits.MAPS, traits.PRESSURES})
    needs = (Need("quantity", traits.IN_MODFLOW), Need("sampler", traits.FIELD))

    kind: Literal["modflow"] = "modflow"
    simulation: Annotated[Name, about("The path of mfsim.nam")]
    name: Annotated[
        Name | None,
        about("Which flow model to vary and read, if there are several"),
    ] = None
    multipliers: Annotated[
        Values,
        about("Factors on `k`, or on the rates or conductances of a package, by its type or name"),
    ] = Field(default_factory=dict)
    zones: Annotated[
        Name | None,
        about("A text file with a zone number for each cell, or each cell of a layer. 3 names `zone_3`"),
    ] = None
    plan_view: Annotated[
        bool, about("Whether the field varies in x and y alone. With one layer it always does")
    ] = False
    solver: Annotated[Literal["auto", "mf6"], about("`mf6` has MODFLOW itself solve the finest level")] = (
        "auto"
    )

    def uses(self, parameter: str) -> bool:
        return ModelSection.uses(
            self.model_copy(update={"simulation": "", "name": None, "zones": None}), parameter
        )

    def check_times(self, quantities: Any) -> None:
        """The model's files say which there are."""

    def hierarchy(self, config: Any, folder: Path) -> Any:
        return self.implemented(config, folder)


class AtStep(QuantitySection):
    offers = frozenset({traits.IN_MODFLOW})
    needs = (Need("model", traits.MODFLOW_CELLS),)

    period: Annotated[Count | None, about("The stress period. Without it, the last")] = None
    step: Annotated[Count | None, about("The period's time step. Without it, the last")] = None

    @model_validator(mode="after")
    def _one_way_to_say_when(self) -> Self:
        if self.time and (self.period or self.step):
            raise SectionError("says when, as period and step do; keep one or the other", "time")
        return self


class Head(AtStep):
    """The head in a cell of a [MODFLOW model](../guides/modflow.md#quantities)."""

    kind: Literal["head"] = "head"
    cell: Annotated[
        list[Count],
        Field(min_length=1, max_length=3),
        BeforeValidator(listed),
        about("[layer, row, column], or [layer, cell] for DISV, or [node] for DISU"),
    ]


class Budget(AtStep):
    """The aquifer's net inflow from packages of a [MODFLOW model](../guides/modflow.md#quantities)."""

    kind: Literal["budget"] = "budget"
    package: Annotated[Name, about("A package's type or name, in any letter case")]

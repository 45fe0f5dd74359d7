"""The sections of `sensitivity` and `rare_event`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.estimator import EstimatorSection
from mlmcuq.config.events import Event
from mlmcuq.config.values import Count, Name, SectionError, about


class QuestionSection(EstimatorSection):
    offers = frozenset({traits.TRANSIENT})
    keeps_budget = False
    samples_by_level = True

    @model_validator(mode="after")
    def _costs_are_modelled(self) -> Self:
        if self.cost == "measured":
            raise SectionError(f"{self.kind} takes costs from its model only; leave this out", "cost")
        return self


class Sensitivity(QuestionSection):
    """Sobol' indices, which say [which input matters](../guides/questions.md#which-input-matters)."""

    implementation = "mlmcuq.strategies.questions.sensitivity:Ranking"

    kind: Literal["sensitivity"] = "sensitivity"
    inputs: Annotated[
        Annotated[list[Name], Field(min_length=1)] | None,
        about(
            "For a `python` or `umbridge` model: a name for each normal. Those of one name are one input, "
            "and the last name takes all that remain"
        ),
    ] = None

    @model_validator(mode="after")
    def _tolerance_is_absolute(self) -> Self:
        if self.relative_rmse:
            raise SectionError(
                "an index is a share already, and may be 0. Give rmse, such as 0.02", "relative_rmse"
            )
        return self


def _event(text: str) -> str:
    return str(Event.read(text))


class RareEvent(QuestionSection):
    """The probability of [a rare failure](../guides/questions.md#a-rare-failure), by importance sampling."""

    implementation = "mlmcuq.strategies.questions.rare_event:Failure"

    kind: Literal["rare_event"] = "rare_event"
    event: Annotated[
        Name, AfterValidator(_event), about("The failure, such as `outflow > 3.5` or `head < 0.2`")
    ]
    searches: Annotated[
        Annotated[Count, Field(ge=32, le=4096, multiple_of=8)],
        about("How many searches for the ways to fail. Each takes 96 solves of level 0"),
    ] = 128

    @model_validator(mode="after")
    def _tolerance_is_relative(self) -> Self:
        if self.rmse or isinstance(self.relative_rmse, dict):
            cause = "rare_event takes one relative_rmse, for the probability, such as 0.1"
            raise SectionError(cause, "rmse" if self.rmse else "relative_rmse")
        return self

"""The sections of `sensitivity` and `rare_event`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.estimator import EstimatorSection
from mlmcuq.config.values import Name, SectionError, about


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
    """Sobol' indices, which say [which input matters](questions.md#which-input-matters)."""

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

"""What every kind of `estimator` has: its one goal."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from mlmcuq.config.parts import Part
from mlmcuq.config.values import (
    Counts,
    Duration,
    Name,
    Positive,
    SectionError,
    about,
    scalar_or_map,
)

Tolerance = Annotated[Positive | dict[str, Positive], scalar_or_map(Positive, dict[Name, Positive])]


class EstimatorSection(Part):
    table = "estimator"
    exclusive = ("rmse", "relative_rmse", "samples", "budget")
    finest_only: ClassVar[bool] = False
    quasi: ClassVar[bool] = False
    keeps_budget: ClassVar[bool] = True
    """Whether it estimates a flow's water budget beside the quantities."""
    samples_by_level: ClassVar[bool] = False
    """Whether `samples` must have a number for each level."""

    rmse: Annotated[
        Tolerance | None,
        about(
            "End when the root-mean-square error is under this. In a map by name, a quantity may be left out"
        ),
    ] = None
    relative_rmse: Annotated[Tolerance | None, about("The same, as a share of the mean")] = None
    samples: Annotated[
        Counts | None,
        about("End when the levels hold these counts, coarsest first. Its length sets the number of levels"),
    ] = None
    budget: Annotated[
        Duration | None,
        about(
            "End after so much wall time, set-up and earlier runs included. The pilot samples of "
            "each level are always taken"
        ),
    ] = None
    cost: Annotated[
        Literal["model", "measured"],
        about(
            "`measured` allocates samples by measured times. The answer then differs from run to run,"
            " within its error"
        ),
    ] = "model"

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        for key in ("rmse", "relative_rmse"):
            if getattr(self, key) == {}:
                raise SectionError("names no quantity", key)
        return self

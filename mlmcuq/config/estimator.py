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
        about("End when the mean's error is under this, for all quantities or for those named"),
    ] = None
    relative_rmse: Annotated[
        Tolerance | None, about("End when the error is under this share of the mean")
    ] = None
    samples: Annotated[
        Counts | None,
        about("End at these numbers of samples, one for each level, coarsest first"),
    ] = None
    budget: Annotated[
        Duration | None,
        about(
            "End after this time, counting set-up and earlier runs. Each level's first samples are always "
            "taken"
        ),
    ] = None
    cost: Annotated[
        Literal["model", "measured"],
        about("`measured` shares out samples by the clock, so answers vary within their error"),
    ] = "model"

    @property
    def by_gradient(self) -> bool:
        """Whether quasi-random points lead along the quantities' gradients."""
        return False

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        for key in ("rmse", "relative_rmse"):
            if getattr(self, key) == {}:
                raise SectionError("names no quantity", key)
        return self

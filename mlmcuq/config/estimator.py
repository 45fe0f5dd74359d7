"""The `estimator` section."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from mlmcuq.config.fields import Counts, Duration, Fault, Name, Positive, Section, scalar_or_map

Tolerance = Annotated[float | dict[str, float], scalar_or_map(Positive, dict[Name, Positive])]


class Estimator(Section):
    rivals = ("rmse", "relative_rmse", "samples", "budget")

    kind: Literal["mlmc", "mc"] = "mlmc"
    rmse: Tolerance | None = None
    relative_rmse: Tolerance | None = None
    samples: Counts | None = None
    budget: Duration | None = None
    cost: Literal["model", "measured"] = "model"

    @model_validator(mode="after")
    def _samples_fit(self) -> Self:
        if self.kind == "mc" and len(self.samples or []) > 1:
            raise Fault("mc samples the finest level only, so give one number", "samples")
        return self

"""The estimators that take independent samples."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from mlmcuq.config import traits
from mlmcuq.config.estimator import EstimatorSection
from mlmcuq.config.values import SectionError, about


class Independent(EstimatorSection):
    implementation = "mlmcuq.strategies.sampling:MonteCarlo"
    offers = frozenset({traits.DISTRIBUTED, traits.TRANSIENT})


class Mlmc(Independent):
    """Multilevel Monte Carlo."""

    samples_by_level = True

    kind: Literal["mlmc"] = "mlmc"


class Mlqmc(Independent):
    """Multilevel Monte Carlo with [evenly spread samples](../methods/estimators.md#quasi-monte-carlo)."""

    samples_by_level = True
    quasi = True

    kind: Literal["mlqmc"] = "mlqmc"
    directions: Annotated[
        Literal["gradient", "waves"] | None,
        about("What the points cover first. Without it `gradient`, or what a resumed result began with"),
    ] = None

    @property
    def by_gradient(self) -> bool:
        return self.directions != "waves"


class Mc(Independent):
    """Plain Monte Carlo on the finest level alone: the last of `count` or `max`, or level 0."""

    finest_only = True

    kind: Literal["mc"] = "mc"

    @model_validator(mode="after")
    def _samples_fit(self) -> Self:
        if len(self.samples or []) > 1:
            raise SectionError("mc samples the finest level only, so give one number", "samples")
        return self

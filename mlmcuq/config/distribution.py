"""The `distribution` section: what to report beside the means. It changes no sample."""

from typing import Annotated

from pydantic import Field

from mlmcuq.config.fields import Name, Section


class Distribution(Section):
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=list)
    exceed: dict[Name, list[float]] = Field(default_factory=dict)

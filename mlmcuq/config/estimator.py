"""The `estimator` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.fields import Count, Counts, Duration, Fault, Name, Positive, Section, scalar_or_map
from mlmcuq.config.observations import Observations

Tolerance = Annotated[float | dict[str, float], scalar_or_map(Positive, dict[Name, Positive])]
CHAIN_KEYS = ("observations", "proposal", "step", "widths", "subchains", "chains", "burn_in", "patience")
LONGEST_SUBCHAIN = 100_000


class Estimator(Section):
    rivals = ("rmse", "relative_rmse", "samples", "budget")

    kind: Literal["mlmc", "mc", "mlqmc", "mlmcmc"] = "mlmc"
    rmse: Tolerance | None = None
    relative_rmse: Tolerance | None = None
    samples: Counts | None = None
    budget: Duration | None = None
    cost: Literal["model", "measured"] = "model"

    observations: Observations | None = None
    proposal: Literal["pcn", "random_walk"] | None = None
    step: Positive | None = None
    widths: Annotated[list[Positive], Field(min_length=1)] | None = None
    subchains: Counts | None = None
    chains: Annotated[Count, Field(ge=8, le=2**20, multiple_of=8)] | None = None
    burn_in: Count | None = None
    patience: Count | None = None

    @model_validator(mode="after")
    def _samples_fit(self) -> Self:
        if self.kind == "mc" and len(self.samples or []) > 1:
            raise Fault("mc samples the finest level only, so give one number", "samples")
        return self

    @model_validator(mode="after")
    def _chains_fit(self) -> Self:
        if self.kind != "mlmcmc":
            for name in CHAIN_KEYS:
                if getattr(self, name) is not None:
                    raise Fault(f"belongs to kind mlmcmc, not {self.kind}", name)
            return self
        if not self.observations:
            raise Fault("is missing: mlmcmc needs points, values and noise_sd, or a file", "observations")
        if self.cost == "measured":
            raise Fault("mlmcmc takes costs from its model only; set subchains to overrule it", "cost")
        if self.proposal != "random_walk" and (self.step or 0) > 1:
            raise Fault("must be at most 1 for pcn, where 1 draws afresh from the prior", "step")
        if self.widths and self.widths[-1] != 1:
            raise Fault("are multiples of noise_sd, coarsest level first, so the last must be 1", "widths")
        if max(self.subchains or [1]) > LONGEST_SUBCHAIN:
            raise Fault(f"must be at most {LONGEST_SUBCHAIN:,}", "subchains")
        if self.subchains and len(self.samples or []) > 1:
            raise Fault("a list of samples sets these too; give one number of samples", "subchains")
        if self.samples and self.samples != sorted(self.samples, reverse=True):
            raise Fault(
                "must not rise from one level to the next, since each screens for the next", "samples"
            )
        return self

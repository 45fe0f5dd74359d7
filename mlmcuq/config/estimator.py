"""The `estimator` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.values import (
    Count,
    Counts,
    Duration,
    Name,
    Positive,
    Section,
    SectionError,
    about,
    scalar_or_map,
)
from mlmcuq.strategies.chains.section import Observations

Tolerance = Annotated[Positive | dict[str, Positive], scalar_or_map(Positive, dict[Name, Positive])]
CHAIN_KEYS = ("observations", "proposal", "step", "widths", "subchains", "chains", "burn_in", "patience")
LONGEST_SUBCHAIN = 100_000


class Estimator(Section):
    """The method, and its one goal."""

    exclusive = ("rmse", "relative_rmse", "samples", "budget")

    kind: Annotated[
        Literal["mlmc", "mc", "mlqmc", "mlmcmc"],
        about(
            "`mc` samples the finest level alone: the last of `count` or `max`, or level 0. `mlqmc` "
            "uses [quasi-random points](estimators.md). `mlmcmc` [conditions on "
            "measurements](inference.md)"
        ),
    ] = "mlmc"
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

    observations: Annotated[Observations | None, about("With `mlmcmc`: the measurements")] = None
    proposal: Annotated[
        Literal["pcn", "random_walk"] | None,
        about("With `mlmcmc`. Without it `pcn`, preconditioned Crank–Nicolson"),
    ] = None
    step: Annotated[Positive | None, about("With `mlmcmc`: the proposal's step. Without it, it is tuned")] = (
        None
    )
    widths: Annotated[
        Annotated[list[Positive], Field(min_length=1)] | None,
        about("With `mlmcmc`: each level's likelihood width, as a multiple of `noise_sd`. The last is 1"),
    ] = None
    subchains: Annotated[Counts | None, about("With `mlmcmc`: a level's steps for one step of the next")] = (
        None
    )
    chains: Annotated[
        Annotated[Count, Field(ge=8, le=2**20, multiple_of=8)] | None,
        about("With `mlmcmc`: how many chains. Without it, 32"),
    ] = None
    burn_in: Annotated[
        Count | None,
        about("With `mlmcmc`: draws of each chain that are discarded. Without it, until the chains agree"),
    ] = None
    patience: Annotated[
        Count | None, about("With `mlmcmc`: draws after which chains that still disagree end the run")
    ] = None

    @model_validator(mode="after")
    def _samples_fit(self) -> Self:
        if self.kind == "mc" and len(self.samples or []) > 1:
            raise SectionError("mc samples the finest level only, so give one number", "samples")
        return self

    @model_validator(mode="after")
    def _chains_fit(self) -> Self:
        if self.kind != "mlmcmc":
            for name in CHAIN_KEYS:
                if getattr(self, name) is not None:
                    raise SectionError(f"belongs to kind mlmcmc, not {self.kind}", name)
            return self
        if not self.observations:
            raise SectionError(
                "is missing: mlmcmc needs points, values and noise_sd, or a file", "observations"
            )
        if self.cost == "measured":
            raise SectionError("mlmcmc takes costs from its model only; set subchains to overrule it", "cost")
        if self.proposal != "random_walk" and (self.step or 0) > 1:
            raise SectionError("must be at most 1 for pcn, where 1 draws afresh from the prior", "step")
        if self.widths and self.widths[-1] != 1:
            raise SectionError(
                "are multiples of noise_sd, coarsest level first, so the last must be 1", "widths"
            )
        if max(self.subchains or [1]) > LONGEST_SUBCHAIN:
            raise SectionError(f"must be at most {LONGEST_SUBCHAIN:,}", "subchains")
        if self.subchains and len(self.samples or []) > 1:
            raise SectionError("a list of samples sets these too; give one number of samples", "subchains")
        if self.samples and self.samples != sorted(self.samples, reverse=True):
            raise SectionError(
                "must not rise from one level to the next, since each screens for the next", "samples"
            )
        return self

"""The `mlmcmc` estimator's section, and its observations."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.estimator import EstimatorSection
from mlmcuq.config.series import Time
from mlmcuq.config.traits import Need
from mlmcuq.config.values import (
    Count,
    Counts,
    Name,
    Position,
    Positive,
    Section,
    SectionError,
    about,
    by_shape,
)

LONGEST_SUBCHAIN = 100_000


def _none_missing(rows: Any) -> Any:
    for index, row in enumerate(rows if isinstance(rows, list) else []):
        if row is None or (isinstance(row, list) and None in row):
            raise SectionError(f"row {index + 1} has a missing value", index)
    return rows


class Observed(Section):
    """A measurement of one of the quantities."""

    value: Annotated[float, about("As measured, after the quantity's `transform`")]
    noise_sd: Annotated[Positive, about("Its error's standard deviation")]


class Observations(Section):
    """With independent normal errors: at `points`, in `cells` or in a `file`, and of `quantities`."""

    exclusive = ("points", "cells", "file")
    needs_one = False

    points: Annotated[
        Annotated[list[Position], Field(min_length=1), BeforeValidator(_none_missing)] | None,
        about("Where they were measured"),
    ] = None
    cells: Annotated[
        Annotated[list[Counts], Field(min_length=1), BeforeValidator(_none_missing)] | None,
        about("Or the cells of a MODFLOW model, each as the quantity `head` names it"),
    ] = None
    values: Annotated[
        Annotated[list[float], BeforeValidator(_none_missing)] | None, about("One for each point")
    ] = None
    times: Annotated[
        Annotated[list[Time], BeforeValidator(_none_missing)] | None,
        about("One for each point, in a transient flow"),
    ] = None
    of: Annotated[
        Literal["head", "drawdown"] | None, about("What the values at the points are. Without it, heads")
    ] = None
    file: Annotated[Name | None, about("A CSV file, in place of points and values")] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, about("The file's decimal mark, if it is in doubt")
    ] = None
    noise_sd: Annotated[
        float | list[float] | None,
        by_shape(lambda data: list[Positive] if isinstance(data, list) else Positive),
        about("The errors' standard deviation: one number, or one for each point"),
    ] = None
    quantities: Annotated[
        Annotated[dict[Name, Observed], Field(min_length=1)] | None,
        about("Measurements of the config's quantities, or of the model's own, by name"),
    ] = None

    @model_validator(mode="after")
    def _rows_fit(self) -> Self:
        places = self.points or self.cells
        if not (places or self.file):
            if not self.quantities:
                raise SectionError("give points, a file or quantities")
            for name in ("values", "times", "of", "decimal", "noise_sd"):
                if getattr(self, name) is not None:
                    raise SectionError("applies to points or a file only", name)
        if not places:
            for name in ("values", "times"):
                if getattr(self, name) is not None:
                    raise SectionError("come from the file, so leave them out", name)
            return self
        if self.decimal:
            raise SectionError("applies to a file only", "decimal")
        for name in ("values", "noise_sd", "times"):
            if (given := getattr(self, name)) is None and name != "times":
                raise SectionError("is missing", name)
            if isinstance(given, list) and len(given) != len(places):
                row, lacking = min(len(given), len(places)) + 1, len(given) < len(places)
                cause = f"has {len(given)} numbers for {len(places)} points, so row {row} has"
                raise SectionError(f"{cause} {'a missing value' if lacking else 'no point'}", name)
        return self


class Mlmcmc(EstimatorSection):
    """Multilevel Markov chains, which [condition on measurements](../guides/history-matching.md)."""

    implementation = "mlmcuq.strategies.chains.posterior:Posterior"
    keeps_budget = False
    offers = frozenset({traits.TRANSIENT})
    needs = (
        Need("model", traits.PRESSURES, ("at_points", "observations")),
        Need("model", traits.MODFLOW_CELLS, ("in_cells", "observations.cells")),
        Need("model", traits.MAPS, ("of_drawdowns", "observations.of")),
        Need("levels", traits.MESH_CELLS, ("of_drawdowns", "observations.of")),
        Need("levels", traits.NESTED, blame=("levels", "kind")),
        Need("sampler", traits.NESTED_NOISE),
    )

    kind: Literal["mlmcmc"] = "mlmcmc"
    observations: Annotated[Observations | None, about("The measurements")] = None
    approximate: Annotated[
        bool | None,
        about(
            "A [quick answer](../guides/history-matching.md#a-quick-answer) from an ensemble, with no chains"
        ),
    ] = None
    proposal: Annotated[
        Literal["informed", "pcn", "random_walk"] | None,
        about("Without it `informed`, or `pcn` if `step` or `widths` is given"),
    ] = None
    step: Annotated[Positive | None, about("The proposal's step. Without it, it is tuned")] = None
    widths: Annotated[
        Annotated[list[Positive], Field(min_length=1)] | None,
        about("Each level's width of the likelihood, as a multiple of `noise_sd`. The last is 1"),
    ] = None
    subchains: Annotated[Counts | None, about("A level's steps for one step of the next")] = None
    chains: Annotated[
        Annotated[Count, Field(ge=8, le=2**20, multiple_of=8)] | None,
        about("How many chains. Without it, 32"),
    ] = None
    burn_in: Annotated[
        Count | None,
        about("Draws of each chain that are discarded. Without it, until the chains agree"),
    ] = None
    patience: Annotated[Count | None, about("Draws after which chains that still disagree end the run")] = (
        None
    )

    @property
    def at_points(self) -> bool:
        return (
            bool(self.observations and (self.observations.points or self.observations.file)) or self.in_cells
        )

    @property
    def in_cells(self) -> bool:
        return bool(self.observations and self.observations.cells)

    @property
    def of_drawdowns(self) -> bool:
        return bool(self.observations and self.observations.of == "drawdown")

    @property
    def chosen_proposal(self) -> str:
        return self.proposal or ("pcn" if self.step or self.widths else "informed")

    @model_validator(mode="after")
    def _chains_fit(self) -> Self:
        if not self.observations:
            raise SectionError(
                "is missing: mlmcmc needs points, values and noise_sd, a file, or quantities", "observations"
            )
        if self.cost == "measured":
            raise SectionError("mlmcmc takes costs from its model only; set subchains to overrule it", "cost")
        if self.proposal == "informed" and self.step:
            raise SectionError("is always tuned for informed proposals, so leave it out", "step")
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

"""The key `measured` of a Gaussian sampler."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.values import Name, NonNegative, Position, Positive, Section, SectionError, about


class Measured(Section):
    """[Measured values](sites.md#measurements) of k, which every sample honours."""

    exclusive = ("file", "points")

    file: Annotated[Name | None, about("A CSV file with the columns x, y, in 3D z, and k")] = None
    points: Annotated[
        Annotated[list[Position], Field(min_length=1)] | None, about("Where k was measured")
    ] = None
    values: Annotated[list[float] | None, about("The k at each point")] = None
    noise_sd: Annotated[
        NonNegative, Field(le=100), about("The standard deviation of each measurement's error, in ln k")
    ] = 0.0
    factor: Annotated[Positive, about("It converts k to the model's unit, as 86400 does from m/s to m/d")] = (
        1.0
    )
    column: Annotated[Name | None, about("The heading of the file's column of k, if that is in doubt")] = None
    logarithm: Annotated[
        Literal["log10", "ln", "none"] | None,
        about("Which logarithm of k the values are. Without it, the heading says"),
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, about("The file's decimal mark, if it is in doubt")
    ] = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.points is None:
            if self.values is not None:
                raise SectionError("goes with points; the file has its own", "values")
            return self
        if self.values is None:
            raise SectionError("is missing: give k at each of the points", "values")
        if len(self.values) != len(self.points):
            raise SectionError(f"has {len(self.values)} numbers for {len(self.points)} points", "values")
        for name in ("column", "decimal"):
            if getattr(self, name):
                raise SectionError("goes with file; leave it out", name)
        return self

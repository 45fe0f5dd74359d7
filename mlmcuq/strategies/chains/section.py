"""The `estimator.observations` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mlmcuq.config.values import Name, Position, Positive, Section, SectionError, about, by_shape


def _none_missing(rows: Any) -> Any:
    for index, row in enumerate(rows if isinstance(rows, list) else []):
        if row is None or (isinstance(row, list) and None in row):
            raise SectionError(f"row {index + 1} has a missing value", index)
    return rows


class Observations(Section):
    """Measured pressures, with independent normal errors."""

    exclusive = ("points", "file")

    points: Annotated[
        Annotated[list[Position], Field(min_length=1), BeforeValidator(_none_missing)] | None,
        about("Where they were measured"),
    ] = None
    values: Annotated[
        Annotated[list[float], BeforeValidator(_none_missing)] | None, about("One for each point")
    ] = None
    file: Annotated[Name | None, about("A CSV file, in place of points and values")] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, about("The file's decimal mark, where it cannot be told")
    ] = None
    noise_sd: Annotated[
        float | list[float] | None,
        by_shape(lambda data: list[Positive] if isinstance(data, list) else Positive),
        about("The errors' standard deviation: one number, or one for each point"),
    ] = None

    @model_validator(mode="after")
    def _rows_fit(self) -> Self:
        if not self.points:
            if self.values is not None:
                raise SectionError("come from the file, so leave them out", "values")
            return self
        if self.decimal:
            raise SectionError("applies to a file only", "decimal")
        for name in ("values", "noise_sd"):
            if (given := getattr(self, name)) is None:
                raise SectionError("is missing", name)
            if isinstance(given, list) and len(given) != len(self.points):
                row, lacking = min(len(given), len(self.points)) + 1, len(given) < len(self.points)
                cause = f"has {len(given)} numbers for {len(self.points)} points, so row {row} has"
                raise SectionError(f"{cause} {'a missing value' if lacking else 'no point'}", name)
        return self

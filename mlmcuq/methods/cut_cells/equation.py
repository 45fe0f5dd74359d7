"""The plan of a study of random geometry."""

from collections.abc import Iterator
from contextlib import contextmanager

from mlmcuq.config.document import Document
from mlmcuq.config.errors import InputError
from mlmcuq.config.schema import Config
from mlmcuq.inputs.matern.section import MaternSampler
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.cut_cells import checks
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import GeometrySampler
from mlmcuq.study import costs
from mlmcuq.study.plan import Plan, located


class EmbeddedPlan(Plan):
    def __init__(self, config: Config, document: Document) -> None:
        with located(document):
            checks.check_sections(config)
        assert isinstance(config.sampler, Geometry)
        assert isinstance(config.model, Embedded)
        self.geometry, self.model = config.sampler, config.model
        super().__init__(config, document)
        self.shapes = GeometrySampler(self.geometry, self.levels[0].shape.dimension)
        # Each parameter takes the normal of its place, and a dump leaves a field's kind out as a default.
        self.identity = {
            "parameters": list(self.geometry.parameters),
            "field": config.field and config.field.kind,
        }

    @property
    def random(self) -> bool:
        return super().random or self.shapes.noise_size > 0

    @property
    def notes(self) -> list[str]:
        return [*super().notes, *checks.notes(self.geometry, self.model, self.levels[0])]

    def half_seconds(self, index: int) -> float:
        level = self.levels[index]
        return checks.half_seconds(level) + costs.field_seconds(level, self.embedding)

    def half_bytes(self, index: int, ranks: int) -> float:
        level = self.levels[index]
        return checks.level_bytes(level, ranks) + costs.field_bytes(level, self.embedding, ranks)

    def _settle(self) -> None:
        with under_field():
            super()._settle()

    def _check_inputs(self, levels: list[Level]) -> None:
        checks.check_samples(self.config, self.levels[0], self.grid)


@contextmanager
def under_field() -> Iterator[None]:
    """Blames `sampler.field` for what a field's code blames on `sampler`."""
    try:
        yield
    except InputError as error:
        if error.key[:1] == ("sampler",) and set(error.key[1:2]) & MaternSampler.model_fields.keys():
            raise InputError(error.cause, ("sampler", "field", *error.key[1:])) from None
        raise

"""A model's uncertain values, as factors of the parameters and patterns in space."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from mlmcuq.config.errors import Key
from mlmcuq.config.expressions import depends_on, substituted
from mlmcuq.config.parameters import uses, with_values
from mlmcuq.config.splitting import split
from mlmcuq.config.values import ByRegion, Principal
from mlmcuq.core.parameters import ParameterInput
from mlmcuq.flow.section import FlowSection

LOADS = ("source", "dirichlet", "neumann", "initial")
"""The flow is linear in these."""
EXTREME = 3.0
"""In standard deviations: so far out, a parameter is tried for contrasts that its median does not show."""


class UncertainValues:
    def __init__(self, section: FlowSection, parameters: ParameterInput) -> None:
        self.section, self.parameters, self.names = section, parameters, list(parameters.laws)
        self.texts = uses(section, self.names)
        self.medians = parameters.at_normals()

    def under(self, *names: str) -> dict[Key, str]:
        """The texts of those keys of the model."""
        return {key: text for key, text in self.texts.items() if key[1] in names}

    def at_median(self, text: str) -> float:
        """Of an expression in the parameters alone."""
        return float(substituted(text, self.medians))

    def change(self, weight: str) -> str:
        """By how much it differs from its value at the medians."""
        return f"({weight}) - ({self.at_median(weight)!r})"

    def scale(self, value: Any) -> str | None:
        """The value over that at the medians, if that is the same at all points and along all axes."""
        if not (parts := uses(value, self.names)):
            return "1"
        if isinstance(value, Principal):
            return (
                self.scale(value.principal) if len(uses(value.principal, self.names)) == len(parts) else None
            )
        if not isinstance(value, str):
            members = value if isinstance(value, list) else value.regions.values()
            return scales.pop() if len(scales := set(map(self.scale, members))) == 1 else None
        weight, *others = split(value, self.names) or ["", ""]
        return None if others or not self.at_median(weight) else f"({weight}) / ({self.at_median(weight)!r})"

    def is_lognormal(self, text: str) -> bool:
        """Whether it is one such parameter times a function of position, and so keeps its sign."""
        weight, *others = split(text, self.names) or [""]
        return (
            not others and weight in self.names and self.parameters.laws[weight].distribution == "lognormal"
        )

    def storages(self) -> dict[str, Any] | None:
        """By weights that are 1 at the medians, the parts that add up to the storage."""
        given: Any = self.section.storage
        found: dict[str, dict[str, float | str]] = {}
        for region, value in getattr(given, "regions", {"": given}).items():
            terms = split(str(value), self.names)
            if not terms or not all(map(self.at_median, terms)):
                return None
            for weight, shape in terms.items():
                median = self.at_median(weight)
                part = substituted(f"({shape}) * ({median!r})", {})
                found.setdefault(f"({weight}) / ({median!r})", {})[region] = part
        if not isinstance(given, ByRegion):
            return {weight: parts[""] for weight, parts in found.items()}
        zeros = dict.fromkeys(given.regions, 0.0)
        return {
            weight: given.model_copy(update={"regions": zeros | parts}) for weight, parts in found.items()
        }

    def moves(self) -> tuple[str, str] | None:
        """By how much a sample raises the aquifer's bottom, and its top, if each moves as a whole."""
        aquifer, found = self.section.unconfined, []
        assert aquifer
        for given in (aquifer.bottom, aquifer.top or 0.0):
            rises = set(map(self._rise, getattr(given, "regions", {"": given}).values()))
            if len(rises) > 1 or not (rise := rises.pop()):
                return None
            found.append(rise)
        return found[0], found[1]

    def _rise(self, value: float | str) -> str | None:
        if not (terms := split(str(value), self.names)):
            return None
        parts = [f"({self.change(weight)}) * ({shape})" for weight, shape in terms.items() if weight != "1"]
        return None if depends_on(rise := " + ".join(parts) or "0", "xyz") else rise

    def sections(self, normal: float, texts: Mapping[Key, str]) -> list[FlowSection]:
        return [with_values(self.section, sample) for sample in self.samples(normal, texts)]

    def samples(self, normal: float, texts: Mapping[Key, str]) -> list[dict[str, float]]:
        """With each parameter of those texts in turn so many standard deviations down, and up."""
        return [
            self.parameters.at_normals({name: sign * normal})
            for name in self.names
            for sign in (-1, 1)
            if any(depends_on(text, [name]) for text in texts.values())
        ]

    @property
    def wells(self) -> dict[str, Any]:
        assert isinstance(self.section.wells, dict)
        return self.section.wells

    @cached_property
    def apart(self) -> FlowSection:
        """The section with each parameter at another quantile, since equal medians would hide a jump."""
        normals = {name: 1 / (index + 1.37) for index, name in enumerate(self.names)}
        return with_values(self.section, self.parameters.at_normals(normals))

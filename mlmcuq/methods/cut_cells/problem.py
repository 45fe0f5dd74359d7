"""A model's data, and the samples on which they are evaluated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import Key, dotted
from mlmcuq.config.meshes import SIDES
from mlmcuq.core.models import SampleError
from mlmcuq.meshes.mesh import position
from mlmcuq.methods.cut_cells.section import CONDITIONS, EMBEDDED, Embedded
from mlmcuq.methods.cut_cells.shapes import Shapes

Place = str | int | tuple[str, str]
"""Where water enters: a side's number, `embedded`, `everywhere`, "source", or ("wells", a name)."""


def no_answer(samples: Shapes, row: int, cause: str, key: Key) -> SampleError:
    return SampleError(f"with {samples.describe(row)}, {cause}", int(row), key)


def refuse(samples: Shapes, bad: Bools, cause: str, key: Key) -> None:
    """`bad` is (samples,)."""
    if bad.any():
        raise no_answer(samples, int(bad.argmax()), cause, key)


@dataclass(frozen=True)
class Formula:
    value: float | str
    key: Key
    positive: bool = False

    def __call__(self, samples: Shapes, at: Sequence[Floats], rows: Ints) -> Floats:
        """`at` has an array for each axis, and they broadcast with `rows`."""
        values = samples.evaluate(self.value, at, rows)
        good = np.isfinite(values) & (values > 0) if self.positive else np.isfinite(values)
        if not good.all():
            first = np.unravel_index(good.argmin(), good.shape)
            row, *point = (np.broadcast_to(part, good.shape)[first] for part in (rows, *at))
            need = "positive" if self.positive else "finite"
            cause = (
                f"{dotted(self.key)} must be {need}, but is {values[first]:g} at {position(np.array(point))}"
            )
            raise no_answer(samples, row, cause, self.key)
        return values


@dataclass(frozen=True)
class Condition:
    dirichlet: bool
    formula: Formula


@dataclass(frozen=True)
class Leakage:
    head: Formula
    conductance: Formula


class Problem:
    def __init__(
        self, model: Embedded, dimension: int, amend_source: Callable[..., None] | None = None
    ) -> None:
        """`amend_source` is `Source.amend`, for a source that the cells' centroids do not serve."""
        self.aggregation, self.amend_source = model.aggregation, amend_source
        formulas = {
            key: Formula(value, key, key[1] == "coefficient" or key[3:] == ("conductance",))
            for key, value in model.formulas.items()
        }
        self.source = formulas["model", "source"]
        self.coefficient = [formula for key, formula in formulas.items() if key[1] == "coefficient"]
        """One for all axes, one for each, or none if a file gives it."""
        self.wells = {
            name: (np.array(well.at[:dimension]), formulas["model", "wells", name, "rate"])
            for name, well in model.wells.items()
        }
        self.places = _places(model, dimension)
        """Those of each term of the water budget, by its key and name."""
        given: dict[Place, Condition] = {}
        self.leakages: dict[Place, Leakage] = {}
        for (kind, name), places in self.places.items():
            if kind == "rivers":
                leakage = Leakage(*(formulas["model", kind, name, part] for part in ("head", "conductance")))
                self.leakages |= dict.fromkeys(places, leakage)
            elif kind in CONDITIONS:
                given |= dict.fromkeys(places, Condition(kind == "dirichlet", formulas["model", kind, name]))
        self.embedded = given.get(EMBEDDED)
        self.sides = {side: given[side] for side in range(2 * dimension) if side in given}
        self.fixed_sides = [side for side, condition in self.sides.items() if condition.dirichlet]
        self.embedded_pressure = self.embedded.formula if self.embedded and self.embedded.dirichlet else None
        self.holding_sides = self.fixed_sides + [side for side in self.leakages if isinstance(side, int)]
        """Those that tie the pressure to a level."""
        self.embedded_holds = bool(self.embedded_pressure) or EMBEDDED in self.leakages
        inflows = [condition.formula for condition in given.values() if not condition.dirichlet]
        self.has_supply = bool(self.wells) or any(formula.value != 0 for formula in (self.source, *inflows))


def _places(model: Embedded, dimension: int) -> dict[tuple[str, str], list[Place]]:
    """`all` yields to every other name."""
    parts: dict[str, Place] = {EMBEDDED: EMBEDDED} | {
        name: SIDES.index(name) for name in SIDES[: 2 * dimension]
    }
    named = [(kind, name) for kind in CONDITIONS for name in getattr(model, kind)]
    rest = [part for name, part in parts.items() if all(name != taken for _, taken in named)]
    found: dict[tuple[str, str], list[Place]] = {
        (kind, name): rest if name == "all" else [parts.get(name, name)] for kind, name in named
    }
    found |= {("wells", name): [("wells", name)] for name in model.wells}
    return found | ({("source", "source"): ["source"]} if model.source != 0 else {})

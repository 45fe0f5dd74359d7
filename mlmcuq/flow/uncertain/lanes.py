"""Uncertain values in the lanes of one system.

The loads and the given heads are linear in the model's data. So each is its value at the medians, plus a sum
over weights w, which are functions of the parameters, of (w − w at the medians) times the value in a variant
of the system whose only data are the functions of position that w multiplies. The coefficient, a conductance
and each part of the storage scale weights that the system already has.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from mlmcuq.arrays import LANES, Floats, Ints, Lanes
from mlmcuq.config.errors import Key
from mlmcuq.config.expressions import depends_on, evaluate, substituted
from mlmcuq.config.splitting import split
from mlmcuq.config.values import ByRegion
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.data import region_cells
from mlmcuq.flow.draw import Draw, Sampled
from mlmcuq.flow.section import FlowSection
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import Bed, Leak
from mlmcuq.flow.uncertain.values import EXTREME, LOADS, UncertainValues


def make_uncertain(system: System, values: UncertainValues) -> None:
    """Tells a system, which was built with the medians, how its samples differ. No obstacle may apply."""
    for name, well in values.wells.items():
        if any(isinstance(rate, str) for _, rate in well.steps):
            system.wells[name] = replace(system.wells[name], uncertain=well.steps)
    system.set_leaks([_uncertain_leak(system, values, leak) for leak in system.leaks])
    system.variants = {
        values.change(weight): system.with_data(_with_data(system.section, shapes))
        for weight, shapes in _shapes(system, values).items()
    }
    if isinstance(system, DarcySystem):
        system.uncertain_source = bool(values.under("source"))
    for name in ("coefficient", "porosity", "thickness"):
        if values.under(name):
            system.scales[name] = Scale(system, values, name)
    if not values.scale(values.section.coefficient):
        system.extremes = partial(_extremes, values, system.scales["coefficient"])
    if values.under("storage"):
        system.storages = values.storages() or {}
    if system.water_table and values.under("unconfined"):
        system.water_table.moves = values.moves()


class Drawing:
    """From the parameters' values to a `Draw`. It keeps no system."""

    def __init__(self, system: System, values: UncertainValues) -> None:
        self._names, self._wells = (
            values.names,
            system.wells if any(well.uncertain for well in system.wells.values()) else {},
        )
        self._scale, self._medians = system.scales.get("coefficient"), np.array([*values.medians.values()])
        scales = [leak.scale for leak in system.leaks if leak.floors is None and leak.scale != "1"]
        self._term_scales = ["1"] * (len(system.term_matrices) - len(scales)) + scales if scales else []
        self._sources = None
        if isinstance(system, DarcySystem) and system.uncertain_source:
            columns = {
                weight: cast(DarcySystem, variant).sources for weight, variant in system.variants.items()
            }
            self._sources = Sampled({"1": system.sources} | columns)

    def at_medians(self, blocks: int) -> Draw:
        return self._draw(np.tile(self._medians[:, None], (blocks, 1, LANES)))

    def __call__(self, values: Lanes, factor: Lanes) -> Draw:
        draw = self._draw(values)
        if self._scale:
            factor *= self._scale(draw)
        return draw

    def _draw(self, values: Lanes) -> Draw:
        draw = Draw(self._names, values)
        draw.term_weights = draw.stacked(self._term_scales) if self._term_scales else None
        draw.sources = self._sources(draw) if self._sources else None
        draw.rates = {name: well.rate_from(0, draw) for name, well in self._wells.items()} or None
        return draw


class Scale:
    """A sample's value of cells over the medians', at the system's points: (blocks, points or 1, LANES)."""

    def __init__(self, system: System, values: UncertainValues, name: str) -> None:
        given, count = getattr(values.section, name), system.point_count
        self._everywhere, self._pointwise = values.scale(given), []
        columns: dict[str, Floats] = {"1": np.zeros(count)}
        for _, part, points in () if self._everywhere else parts_of(system, given, ("model", name)):
            if scale := values.scale(part):
                columns.setdefault(scale, np.zeros(count))[points] = 1
            else:
                positions = system.mesh.in_space(system.points.reshape(count, -1)[points])
                medians = evaluate(substituted(part, values.medians), positions)
                self._pointwise.append((part, points, positions, 1 / medians[:, None]))
        self._by_region = Sampled(columns)

    def __call__(self, draw: Draw) -> Lanes:
        if self._everywhere:
            return draw(self._everywhere)[:, None]
        found = self._by_region(draw)
        for text, points, positions, reciprocals in self._pointwise:
            found[:, points] = draw.at(text, positions) * reciprocals
        return found


def parts_of(system: System, value: Any, key: Key) -> Iterator[tuple[Key, Any, Ints | slice]]:
    """Each region's value, or the only one, with its key and those of the system's points where it holds."""
    if not hasattr(value, "regions"):
        yield key, value, slice(None)
        return
    per_cell = system.points.shape[1]
    for region, cells in region_cells(system.mesh, value, key).items():
        points = (cells[:, None] * per_cell + np.arange(per_cell)).ravel()
        yield (*key, "regions", region), value.regions[region], points


def _extremes(values: UncertainValues, scale: Callable[[Draw], Lanes]) -> Iterator[Floats]:
    for sample in values.samples(EXTREME, values.under("coefficient")):
        yield scale(Draw(values.names, np.tile(np.array([*sample.values()])[:, None], (1, 1, LANES))))[
            0, :, 0
        ]


def _uncertain_leak(system: System, values: UncertainValues, leak: Leak) -> Leak:
    given = getattr(values.section, leak.kind)[leak.name]
    if not any(key[2] == leak.name for key in values.under(leak.kind)):
        return leak
    scale, positions = str(values.scale(given.conductance)), system.mesh.in_space(leak.spots.positions)
    levels = zip((given.head, getattr(given, "bottom", given.head)), leak.bed(None)[1:], strict=True)
    heads, floors = (value if depends_on(value, values.names) else fixed for value, fixed in levels)

    def sampled(draw: Draw) -> Bed:
        found = (draw.at(part, positions) if isinstance(part, str) else part for part in (heads, floors))
        return Bed(draw(scale)[:, None], *found)

    return replace(leak, scale=scale, sampled=sampled)


def _shapes(system: System, values: UncertainValues) -> dict[str, dict[Key, float | str]]:
    """By weight, the function of position that it multiplies in each value."""
    texts = values.under(*LOADS)
    for leak in (leak for leak in system.leaks if leak.floors is None and leak.sampled):
        head = values.section.rivers[leak.name].head
        texts["model", "rivers", leak.name, "head"] = f"({leak.scale}) * (({head}) - ({system.datum!r}))"
    found: dict[str, dict[Key, float | str]] = {}
    for key, text in texts.items():
        terms = split(text, values.names)
        assert terms
        for weight in terms.keys() - {"1"}:
            found.setdefault(weight, {})[key] = substituted(terms[weight], {})
    return dict(sorted(found.items()))


def _with_data(section: FlowSection, shapes: dict[Key, float | str]) -> FlowSection:
    """With those, and 0 for its other loads and given heads."""

    def part(value: Any, *key: str) -> Any:
        if isinstance(value, ByRegion):
            return value.model_copy(update={"regions": part(value.regions, *key, "regions")})
        if isinstance(value, dict):
            return {name: part(inner, *key, name) for name, inner in value.items()}
        return None if value is None else shapes.get(("model", *key), 0.0)

    rivers = {
        name: river.model_copy(update={"head": part(river.head, "rivers", name, "head")})
        for name, river in section.rivers.items()
    }
    return section.model_copy(
        update={name: part(getattr(section, name), name) for name in LOADS} | {"rivers": rivers}
    )

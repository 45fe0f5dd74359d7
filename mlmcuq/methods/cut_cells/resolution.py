"""What a level set and the embedded model's expressions ask of the levels, over the parameters' range."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from mlmcuq.config.errors import Key, dotted
from mlmcuq.config.meshes import SIDES
from mlmcuq.config.parts import QuantitySection
from mlmcuq.core.models import SampleError
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.cut_cells import data, sources
from mlmcuq.methods.cut_cells.background import Background, Slab
from mlmcuq.methods.cut_cells.coefficient import upscaled_keys
from mlmcuq.methods.cut_cells.cutting import Cut
from mlmcuq.methods.cut_cells.level_set import nodal_values
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.methods.cut_cells.trials import Trials
from mlmcuq.rank_group import SERIAL
from mlmcuq.resolution import stakes
from mlmcuq.resolution.verdict import Resolution, by_mesh, halvings, rounded, unsummed


def resolution(
    geometry: Geometry, model: Embedded, levels: Sequence[Level], quantities: Iterable[QuantitySection] = ()
) -> Resolution:
    return by_mesh(levels, functools.partial(_resolutions, geometry, model, list(quantities)))


def identity(geometry: Geometry, model: Embedded, levels: Sequence[Level]) -> dict[str, Any]:
    """Empty if the source and the coefficient are taken at the cells' centroids."""
    divided = any(sources.survey_of(model.source, geometry, level) for level in levels)
    grids = (Background.of(Level(meshes, 0, 1)) for meshes in {level.meshes for level in levels})
    cutting = {dotted(key) for grid in grids for key in upscaled_keys(model, geometry, grid)}
    rules = {"integrated_exactly": "model.source" * divided, "upscaled_at_jumps": ", ".join(sorted(cutting))}
    return {rule: keys for rule, keys in rules.items() if keys}


def lines(geometry: Geometry, model: Embedded, levels: Sequence[Level]) -> list[str]:
    if model.source == 0:
        return []
    level = next((level for level in reversed(levels) if level.cells <= 100_000), levels[0])
    slab = Slab(Background.of(level), SERIAL)
    problem = sources.problem_on(slab, model, geometry, level)
    shape = Shapes.median(geometry, slab.dimension)
    try:
        loads = data.supplies(Cut(slab, nodal_values(slab, problem, shape)), problem, shape)["source"][1]
    except SampleError:  # as when a pole lies at the very centre of a cell
        return []
    return [f"With each parameter at its median, the total source is {rounded(loads)}."]


def _resolutions(
    geometry: Geometry, model: Embedded, quantities: Sequence[QuantitySection], levels: Sequence[Level]
) -> Iterator[Resolution]:
    level, inside = levels[0], f"({geometry.level_set}) < 0"

    def judged(trials: Trials, worth: stakes.Stakes, key: Key) -> Resolution:
        if trials.text != inside:
            worth = replace(worth, domain=replace(trials, text=inside).datum)
        return trials.features(worth, halvings(levels[-1])).resolution(levels, key)

    yield judged(Trials.of(inside, geometry, level), stakes.SHAPE, ("sampler", "level_set"))
    for key, text in model.formulas.items():
        if not isinstance(text, str):
            continue
        side = SIDES.index(key[2]) if key[2:] and key[2] in SIDES else None
        trials = Trials.of(text, geometry, level, side, within=inside)
        if key[1] == "coefficient":
            yield judged(trials, stakes.COEFFICIENT, key)
        elif key != sources.KEY:
            yield judged(trials, stakes.of_boundary(trials.datum, trials.parts), key)
        elif survey := sources.survey_of(text, geometry, level):
            if not survey.complete:
                yield unsummed(levels, key)
            elif near := stakes.read_at(quantities, "xyz"[: level.shape.dimension]):
                yield judged(trials, stakes.of_supply(survey.mean, near), key)

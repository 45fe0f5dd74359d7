"""Why the lanes of one system cannot carry a model's uncertain values, so that each sample needs its own."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mlmcuq.config.errors import dotted
from mlmcuq.config.parts import QuantitySection
from mlmcuq.config.splitting import moves_a_jump, split
from mlmcuq.flow.data import cell_values, trial_points
from mlmcuq.flow.domain import KEY
from mlmcuq.flow.system import System
from mlmcuq.flow.uncertain.values import EXTREME, LOADS, UncertainValues
from mlmcuq.flow.upscaling import jumps
from mlmcuq.meshes.mesh import Mesh

CARRIED = (
    *LOADS,
    "coefficient",
    "wells",
    "rivers",
    "drains",
    "storage",
    "porosity",
    "thickness",
    "unconfined",
)
NO_SUM = "is no sum of factors times patterns"
INSIDE_CELLS = "jumps by an uncertain factor inside cells, and not along their sides"
Quantities = Mapping[str, QuantitySection]


def obstacles(
    values: UncertainValues, system: System, meshes: Sequence[Mesh], quantities: Quantities
) -> Iterator[str]:
    """Each follows "because". The system is the first level's, and the meshes are the unrefined ones."""
    for name, quantity in quantities.items():
        if not quantity.follows_parameters:
            yield f"quantities.{name} needs that"
    for name in values.section.model_extra or {}:
        yield f"model.{name} comes from another package"
    yield from _in_values(values)
    if values.under("wells") and any(getattr(part, "on_one_rank", False) for part in quantities.values()):
        for name in (name for name, well in system.wells.items() if well.shape == "spread"):
            yield f"particles meet uncertain rates, and model.wells.{name} is not at a point"
    for name in ("porosity", "thickness"):
        for mesh, section in itertools.product(meshes, (system.section, values.apart)):
            for key in jumps.cutting(mesh, getattr(section, name), ("model", name)):
                if key in values.texts and not values.scale(values.texts[key]):
                    yield f"{dotted(key)} {INSIDE_CELLS}"
    if not values.scale(values.section.coefficient):
        yield from _in_coefficient(values, meshes, quantities)
        yield from _along_screens(values, system)


def _in_values(values: UncertainValues) -> Iterator[str]:
    for key, text in values.texts.items():
        linear_river = key[1] == "rivers" and values.section.rivers[str(key[2])].bottom is None
        if key[1] not in CARRIED:
            yield f"{dotted(key)} is uncertain"
        elif key[1] in ("rivers", "drains") and key[3] == "conductance":
            if not values.scale(text):
                yield f"{dotted(key)} is not one factor times a pattern"
        elif (key[1] in LOADS or linear_river) and split(text, values.names) is None:
            yield f"{dotted(key)} {NO_SUM}"
    if values.under("storage") and not values.storages():
        yield f"model.storage {NO_SUM}"
    if values.under("unconfined") and not values.moves():
        yield "the bottom or the top of model.unconfined does not move up and down as a whole"


def _in_coefficient(values: UncertainValues, meshes: Sequence[Mesh], quantities: Quantities) -> Iterator[str]:
    """A sample scales each point's weight, which does not do for a cell that is upscaled."""
    given = values.section.coefficient
    mixed = [part for part in getattr(given, "regions", {"": given}).values() if not values.scale(part)]
    if not mixed:
        return
    if not all(isinstance(part, str) for part in mixed):
        yield "the anisotropy of model.coefficient is uncertain"
    elif any(moves_a_jump(part, values.names) for part in mixed):
        yield "a parameter says where model.coefficient jumps"
    elif any(
        values.texts.get(key) in mixed
        for section in (values.apart, *values.sections(EXTREME, values.under("coefficient")))
        for mesh in meshes
        for key in jumps.cutting(mesh, section.coefficient, KEY)
    ):
        yield f"model.coefficient {INSIDE_CELLS}"
    for name, quantity in quantities.items():
        if quantity.kind in ("coefficient", "gradient"):
            yield f"quantities.{name} reads the pattern of model.coefficient, which is uncertain"


def _along_screens(values: UncertainValues, system: System) -> Iterator[str]:
    """A screen draws on its cells as they conduct, so they must all change alike."""
    mesh = system.mesh
    wells = {name: well for name, well in system.wells.items() if well.shape in ("screen", "points")}
    if mesh.dimension == 2 or not wells:
        return
    given: list[Any] = [system.section.coefficient, values.apart.coefficient]
    median, other = (cell_values(mesh, part, KEY, trial_points(mesh))[..., 0] for part in given)
    for name, well in wells.items():
        if np.ptp(np.log(other[well.spots.cells] / median[well.spots.cells])) > 1e-9:
            yield f"the screen of model.wells.{name} crosses ground with different uncertain factors"

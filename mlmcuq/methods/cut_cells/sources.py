"""A source with a jump or a narrow peak, integrated over each sample's domain to its true total."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.shapes import SIMPLICES, Shape
from mlmcuq.methods.cut_cells.background import Slab
from mlmcuq.methods.cut_cells.cutting import Cut
from mlmcuq.methods.cut_cells.problem import Problem, refuse
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import Shapes, for_any_shape
from mlmcuq.methods.cut_cells.simplices import shape_functions
from mlmcuq.methods.cut_cells.trials import Trials, is_random
from mlmcuq.resolution import stakes
from mlmcuq.resolution.integrals import AT_ONCE, Survey, doubtful, integrate, survey
from mlmcuq.resolution.parts import Datum, Parts
from mlmcuq.spaces.quadrature import quadrature

KEY = ("model", "source")
ROUGH = 1e-3
"""The threshold for what each sample integrates anew, as a share of ∫ |f|. It halves with the cells."""


def survey_of(source: float | str, geometry: Geometry, level: Level) -> Survey | None:
    """None for a source that is smooth on the first mesh's scale, which the cells' centroids serve."""
    return _survey(source, geometry.model_dump_json(), level.meshes) if isinstance(source, str) else None


@functools.lru_cache(maxsize=8)
def _survey(source: str, section: str, meshes: RefinedMeshes) -> Survey | None:
    trials = Trials.of(source, Geometry.model_validate_json(section), Level(meshes, 0, 1))
    bounds, count = trials.parts.bounds(trials.datum), len(trials.shapes)
    if bounds.degree.max() <= 2:
        return None
    found = survey(trials.datum, trials.parts, *([((0, ROUGH / count),)] if count > 1 else []))
    if bounds.jumps.any() or trials.features(stakes.of_supply(found.mean, None), 8).halvings[0] > 0:
        return found
    return None


def problem_on(slab: Slab, model: Embedded, geometry: Geometry, level: Level) -> Problem:
    accuracy = survey_of(model.source, geometry, level)
    source = accuracy and Source(str(model.source), geometry, level, slab, accuracy)
    return Problem(model, slab.dimension, source.amend if source else None)


class Source:
    """On one rank's slab. Whole cells are integrated once, unless the source is random."""

    def __init__(self, text: str, geometry: Geometry, level: Level, slab: Slab, accuracy: Survey) -> None:
        self._text, self._geometry, self._slab, self._fine = text, geometry, slab, accuracy
        gross = accuracy.mean * slab.cell_volume * slab.background.cells
        self._rough = replace(
            accuracy, threshold=max(accuracy.threshold, ROUGH * gross) / 2**level.refinements
        )
        self._random = is_random(text, geometry)

    def amend(self, loads: Floats, cut: Cut, samples: Shapes) -> None:
        """Replaces the loads (active cells, corners) that the centroids give, where they may be wrong."""
        slab, (slots, fixed) = self._slab, self._doubtful
        slots = slots[cut.cells % slab.size]
        whole = slots >= 0
        whole[cut.cut] = False
        cells = np.flatnonzero(whole)
        if fixed is None:
            corners = np.broadcast_to(slab.corners, (len(cells), *slab.corners.shape))
            loads[cells] = self._of_samples(cut, samples, cells, slab.background.cube, 1.0 * corners)
        else:
            loads[cells] = fixed[slots[cells]]

        pieces = cut.pieces[slots[cut.cut[cut.pieces.owners]] >= 0]
        cells, simplex = cut.cut[pieces.owners], SIMPLICES[slab.dimension]
        loads[cells] = 0
        np.add.at(loads, cells, self._of_samples(cut, samples, cells, simplex, pieces.vertices))
        undefined = np.bincount(cut.samples, ~np.isfinite(loads).all(axis=1), cut.count) > 0
        refuse(samples, undefined, "model.source must be finite, but in part of a cell it is not", KEY)

    @functools.cached_property
    def _doubtful(self) -> tuple[Ints, Floats | None]:
        """For each place its number among the cells that need dividing, or −1; and their loads, if fixed."""
        slab, places = self._slab, np.flatnonzero(self._slab.is_owned_cell)

        def datum(position: Sequence[Any], cells: Ints) -> Any:
            return for_any_shape(self._geometry, self._text, position)

        def parts(places: Ints) -> Parts:
            return Parts.of(
                slab.background.cube, slab.positions(places)[:, None] + slab.corners * slab.spacing
            )

        accuracy = self._rough if self._random else self._fine
        batches = np.array_split(places, len(places) // AT_ONCE + 1)
        places = np.concatenate([some[doubtful(datum, parts(some), accuracy)] for some in batches])
        slots = np.full(slab.size, -1)
        slots[places] = np.arange(len(places))
        return slots, None if self._random else _loads(datum, parts(places), accuracy)

    def _of_samples(self, cut: Cut, samples: Shapes, cells: Ints, shape: Shape, vertices: Floats) -> Floats:
        """Over parts of those active cells, with vertices in each cell's own coordinates."""
        origins, rows = np.column_stack([along[cells] for along in cut.origins]), cut.samples[cells]

        def datum(position: Sequence[Any], parts: Ints) -> Any:
            return samples.unchecked(self._text, position, rows[parts])

        return _loads(
            datum, Parts.of(shape, origins[:, None] + vertices * self._slab.spacing, vertices), self._rough
        )


def _loads(datum: Datum, parts: Parts, accuracy: Survey) -> Floats:
    """∫ f φ over each, for its cell's shape functions: (parts, corners)."""
    dimension = parts.shape.dimension
    loads = np.zeros((len(parts), 2**dimension))
    for masses in integrate(datum, parts, accuracy, quadrature(parts.shape, 2)):
        values = shape_functions(masses.reference.reshape(-1, dimension)).reshape(*masses.values.shape, -1)
        np.add.at(loads, masses.cells, (masses.values[:, None] @ values)[:, 0])
    return loads

"""Wells: a total rate at a point, along a screen, or spread over a region or a boundary."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config import traits
from mlmcuq.config.errors import InputError, Key
from mlmcuq.flow import keys, places
from mlmcuq.flow.terms.exchange import PlacedWell, Spots
from mlmcuq.flow.terms.term import Term
from mlmcuq.flow.terms.well_search import Search, angles
from mlmcuq.meshes.mesh import position


class Wells(Term):
    written = keys.Wells
    offers = frozenset({traits.LOAD_ONLY, traits.LINEAR_TERMS, traits.IN_COARSE_SPACES, traits.ON_CUT_CELLS})

    def wells(self, system: Any) -> dict[str, PlacedWell]:
        search = Search(system.mesh, system.domain.piece)
        return {name: _placed(system, search, name, well) for name, well in self.value.items()}


def _placed(system: Any, search: Search, name: str, well: keys.Well) -> PlacedWell:
    mesh, key = system.mesh, ("model", "wells", name)
    if well.screen and mesh.dimension == 2:
        raise InputError(
            "needs a 3D mesh. In 2D a well is open to the whole aquifer, so leave it out", (*key, "screen")
        )
    points = np.array([well.at]) if well.at else mesh.named_points.get(name)
    where = (*key, "at") if well.at else key
    if points is None:
        if well.screen:
            raise InputError("needs a position: give `at`, or name a point of the mesh", (*key, "screen"))
        spots, shape = system.named_spots(key, lambda points: np.ones(points.shape[:-1])), "spread"
        weights = spots.measures
    elif mesh.dimension == 3 and (well.screen or points.shape[1] == 2):
        spots, weights = _shared(
            system, [_screen(system, search, point[:2], well, where) for point in points]
        )
        shape = "screen" if len(points) == 1 else "points"
    else:
        spots, weights = _shared(system, [_point(system, search, point, where) for point in points])
        shape = "point" if len(points) == 1 else "points"
    if not (total := system.group.sum(weights[system.domain.piece.owned[spots.cells]].sum())):
        raise InputError("has no active cell to take its rate from", key)
    return PlacedWell(spots, weights / total, well.steps, well.radius, shape)


def _shared(system: Any, parts: list[Spots]) -> tuple[Spots, Floats]:
    """Each part takes an equal share, and draws on its cells as they conduct."""
    weights = [part.measures * system.horizontal_coefficient(part.cells) for part in parts]
    owned, group = system.domain.piece.owned, system.group
    shares = [
        some / group.sum(some[owned[part.cells]].sum()) for some, part in zip(weights, parts, strict=True)
    ]
    return Spots.joined(parts), np.concatenate(shares)


def _point(system: Any, search: Search, point: Floats, key: Key) -> Spots:
    """A spot in each cell that touches it. In 2D its measure is the cell's share of the turn round it."""
    mesh, piece = system.mesh, system.domain.piece
    if len(point) != mesh.dimension or not piece.group.max(len(cells := search.touching(point))):
        try:  # it says what is wrong, or takes a third coordinate away
            point = places.point_place(system.domain, list(point), key)[1]
        except InputError as error:
            raise InputError(f"{error.cause}. Give the well in the mesh's coordinates", key) from None
        cells = search.touching(point)
    measures: Floats = np.ones(len(cells))
    if mesh.dimension == 2:
        values, axes = np.linalg.eigh(system.coefficient_matrices(cells))
        corners = (mesh.points[mesh.cells[cells]] - point) @ (axes / np.sqrt(values)[:, None])
        measures = angles(corners[:, mesh.shape.facets])
    spots = system.point_spots(cells, np.tile(point, (len(cells), 1)))
    return replace(spots, measures=measures / piece.group.sum(measures[piece.owned[cells]].sum()))


def _screen(system: Any, search: Search, point: Floats, well: keys.Well, key: Key) -> Spots:
    """Its part inside the active cells."""
    positions, lengths = search.vertical(point, *sorted(well.screen or (-np.inf, np.inf)))
    found, rows, cells = search.holders(positions)
    if not found.any():
        low, high = system.mesh.bounds
        cause = f"the screen at {position(point)} meets no active cell of the mesh"
        raise InputError(
            f"{cause}, whose bounding box runs from {position(low)} to {position(high)}. "
            "Give the well in the mesh's coordinates, and its screen as elevations, not depths",
            (*key[:3], "screen") if well.screen else key,
        )
    return replace(system.point_spots(cells, positions[rows]), measures=lengths[rows])

"""Which features of each kind of data are worth resolving."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.parts import QuantitySection
from mlmcuq.resolution.integrals import survey
from mlmcuq.resolution.parts import Datum, Parts, values_at

Boxes = Sequence[tuple[Floats, Floats]]
SMALL = 1e-3


@dataclass(frozen=True)
class Stakes:
    slight: float
    """A difference in the datum that matters nowhere."""
    negligible: float = 0.0
    """A feature's height times its size, in cells of the first mesh, that does not matter."""
    logarithm: bool = False
    """Whether the datum's logarithm is judged, so that a feature's height is its contrast less 1."""
    near: Boxes | None = None
    """If given, features matter only within two cells of one of those boxes, while it is that small too."""
    bounded: bool = True
    """Whether a thin layer against the boundary is hidden. If the datum is taken at nodes it is not."""
    domain: Datum | None = None
    """If given, features matter only where it is not 0."""


COEFFICIENT = Stakes(SMALL, SMALL, logarithm=True)
"""A feature does not matter if it changes no cell's conductance or resistance by more than this share."""
SHAPE = Stakes(0.5, bounded=False)
"""Of whether a point is inside. A hole of any size can drain a domain, and a slit of any width can cut it."""


def of_boundary(datum: Datum, facets: Parts) -> Stakes:
    """A patch of any size can feed a domain. Its height counts against the drop that is seen elsewhere."""
    values = values_at(datum, facets.positions(facets.scattered(2)), facets.cells)
    values = np.append(values[np.isfinite(values)], np.nan)
    drop, size = np.nan_to_num([np.fmax.reduce(values) - np.fmin.reduce(values), np.fmax.reduce(abs(values))])
    return Stakes(SMALL**2 * drop + 1e-12 * size)


def of_supply(mean: float, near: Boxes | None) -> Stakes:
    """Of a source or an inflow whose size has that mean.

    Every level has its total in the right cells. So its shape matters only to a pressure that is read nearby.
    """
    return Stakes(SMALL * mean, SMALL * mean, near=near)


def of_conductance(datum: Datum, parts: Parts) -> Stakes:
    """It is often 0 but for a narrow river, so features count against its mean, which need not be precise."""
    return of_supply(survey(datum, parts, aims=((0, 1e-3),)).mean, near=None)


def read_at(quantities: Iterable[QuantitySection], axes: str) -> Boxes:
    """The points and boxes at which quantities read the pressure, on a mesh with those axes."""
    boxes = []
    for quantity in quantities:
        if at := getattr(quantity, "at", None):
            point = np.array(at if len(at) == len(axes) else [at["xyz".index(axis)] for axis in axes])
            boxes.append((point, point))
        elif box := getattr(quantity, "box", None):
            boxes.append((np.array(box.corner), np.add(box.corner, box.size)))
    return boxes

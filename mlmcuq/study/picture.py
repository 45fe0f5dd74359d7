"""One realisation on a small mesh, which a result keeps because a report cannot solve."""

from collections.abc import Callable, Sequence
from functools import partial

from mlmcuq.arrays import Lanes
from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.store.landmarks import focus
from mlmcuq.store.picture import Picture, section
from mlmcuq.study.realisations import realisations

Choice = Callable[[Hierarchy], Sequence[Lanes]]
"""Of the normals to show, for the small level."""


def picture_of(hierarchy: Hierarchy, choice: Choice | None = None) -> Picture | None:
    """None for a model with no mesh, or if only a large mesh would do. No run fails for want of a picture."""
    try:
        return drawn(hierarchy, choice)
    except Exception:
        return None


def drawn(hierarchy: Hierarchy, choice: Choice | None = None) -> Picture | None:
    if not (small := hierarchy.preview()):
        return None
    one = next(realisations(small, small.views(), 1, choice(small) if choice else ()))
    mesh, points = one.mesh, one.mesh.in_space(one.mesh.points)
    cut = partial(section, points, mesh.cells, mesh.dimension, through=focus(hierarchy.landmarks))
    if "coefficient" not in one.on_cells:  # the equation is the user's, and only its random field is ours
        return cut({}, one.on_cells) if small.random else None
    coefficient = one.on_cells["coefficient"]
    if coefficient.ndim > 1:  # one for each axis
        coefficient = coefficient[:, "xyz".index(mesh.axes[0])]
    pressure = {"pressure": (one.at_points | one.on_cells)["pressure"]}
    at_points, on_cells = (pressure, {}) if "pressure" in one.at_points else ({}, pressure)
    return cut(at_points, on_cells | {"coefficient": coefficient})

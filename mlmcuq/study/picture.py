"""One realisation on a small mesh, which a result keeps because a report cannot solve."""

from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.store.picture import Picture, section
from mlmcuq.study.realisations import realisations


def picture_of(hierarchy: Hierarchy) -> Picture | None:
    """None for a model with no mesh, or if only a large mesh would do. No run fails for want of a picture."""
    try:
        return drawn(hierarchy)
    except Exception:
        return None


def drawn(hierarchy: Hierarchy) -> Picture | None:
    if not (small := hierarchy.preview()):
        return None
    one = next(realisations(small, small.views(), 1))
    mesh, points = one.mesh, one.mesh.in_space(one.mesh.points)
    if "coefficient" not in one.on_cells:  # the equation is the user's, and only its random field is ours
        return section(points, mesh.cells, mesh.dimension, {}, one.on_cells) if small.random else None
    coefficient = one.on_cells["coefficient"]
    if coefficient.ndim > 1:  # one for each axis
        coefficient = coefficient[:, "xyz".index(mesh.axes[0])]
    pressure = {"pressure": (one.at_points | one.on_cells)["pressure"]}
    at_points, on_cells = (pressure, {}) if "pressure" in one.at_points else ({}, pressure)
    return section(points, mesh.cells, mesh.dimension, at_points, on_cells | {"coefficient": coefficient})

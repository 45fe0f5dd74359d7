"""One realisation on a small mesh, which a result keeps because a report cannot solve."""

from collections.abc import Callable, Mapping, Sequence

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.store.landmarks import focus
from mlmcuq.store.picture import Picture, section
from mlmcuq.study.realisations import Realisation, realisations

Choice = Callable[[Hierarchy], Sequence[Lanes]]
"""Of the normals to show, for the small level."""


def picture_of(hierarchy: Hierarchy, choice: Choice | None = None) -> Picture | None:
    """None for a model with no mesh, or if only a large mesh would do."""
    if not (small := hierarchy.preview()):
        return None
    one = next(realisations(small, small.views(), 1, choice(small) if choice else ()))
    return pictured(one, hierarchy) if "coefficient" in one.on_cells or small.random else None


def pictured(one: Realisation, hierarchy: Hierarchy, further: Mapping[str, Floats] | None = None) -> Picture:
    """With `further` values on its cells."""
    at_points, on_cells = {}, one.on_cells  # of a user's equation, only the random field is ours
    if "coefficient" in on_cells:
        at_points, on_cells = (
            {name: values for name, values in place.items() if name == "pressure"}
            for place in (one.at_points, one.on_cells)
        )
        on_cells["coefficient"] = coefficient_of(one)
    mesh, on_cells = one.mesh, {**on_cells, **(further or {})}
    return section(
        mesh.in_space(mesh.points),
        mesh.cells,
        mesh.dimension,
        at_points,
        on_cells,
        focus(hierarchy.landmarks),
    )


def coefficient_of(one: Realisation) -> Floats:
    """Along the first axis, if each has its own."""
    values = one.on_cells["coefficient"]
    return values if values.ndim == 1 else values[:, "xyz".index(one.mesh.axes[0])]

"""What `mlmc check` says and draws of a coefficient that comes from a file."""

from pathlib import Path
from typing import Any

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.topology import exterior_facets
from mlmcuq.study.plan import Plan


def describe(plan: Plan, plot: Path | None) -> list[str]:
    if not (grid := _grid(plan)):
        return []
    return [
        " ".join(
            [f"Coefficient, from {_file(plan)}:", *grid.account, *[f"It is drawn in {plot}."] * bool(plot)]
        )
    ]


def draw(plan: Plan, path: Path) -> None:
    from mlmcuq.report.figures.coefficient import png

    if not (grid := _grid(plan)):
        raise InputError("--plot draws a coefficient that is read from a file, and this config has none")
    if path.exists() and any(map(path.samefile, plan.paths_read)):
        raise InputError(f"--plot {path}: the picture would replace an input file")
    if path.suffix.lower() != ".png":
        raise InputError(f"--plot {path}: the picture is a PNG, so its name must end in .png")
    mesh = plan.hierarchy.levels[0].meshes.mesh(0)
    names = grid.labels or (["k"] if len(grid.values) == 1 else [f"k{axis}" for axis in mesh.axes])
    outline = mesh.points[exterior_facets(mesh)] if mesh.dimension == 2 else None
    picture = png(grid.values, grid.ticks, mesh.axes, names, outline, Path(_file(plan)).name)
    try:
        path.write_bytes(picture)
    except OSError as error:
        raise InputError(f"--plot {path}: cannot write the picture: {error.strerror}") from None


def _grid(plan: Plan) -> PlacedGrid | None:
    return getattr(getattr(plan.hierarchy, "equation", None), "grid", None)


def _file(plan: Plan) -> str:
    model: Any = plan.config.model
    return str(model.coefficient.file)

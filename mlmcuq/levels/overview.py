"""What `mlmc check` shows of a mesh and its levels."""

from collections.abc import Mapping

from mlmcuq.arrays import Ints
from mlmcuq.core.costs import readable_bytes
from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.meshes.mesh import position
from mlmcuq.report.document import Document, Table, number


def overview(hierarchy: Hierarchy, ranks: int, memory: float) -> Document:
    mesh, rows = hierarchy.levels[0].meshes.mesh(0), []
    for index, level in enumerate(hierarchy.levels):
        groups = hierarchy.groups(index + 1, ranks, memory)
        use = (
            "always" if index < hierarchy.required else "if needed" if groups.bytes <= memory else "too large"
        )
        use = "if it pays" if hierarchy.choosing and index < hierarchy.required - 1 else use
        size = hierarchy.groups(max(index + 1, hierarchy.required), ranks, memory).sizes[index]
        sizes = [f"{level.cells:,}", f"{level.dofs:,}", str(level.degree), number(float(level.spacing.max()))]
        rows.append([str(index), *sizes, f"{size:,}", readable_bytes(groups.bytes), use])
    return [
        f"Mesh: {len(mesh.cells):,} {mesh.shape.name} cells in ({', '.join(mesh.axes)}), "
        f"from {position(mesh.bounds[0])} to {position(mesh.bounds[1])}.",
        *_groups("Boundaries", "facets", mesh.boundaries, mesh.boundary_numbers),
        *_groups("Regions", "cells", mesh.regions, mesh.region_numbers),
        Table("Levels", ["level", "cells", "dofs", "degree", "spacing", "group", "memory", "used"], rows),
        "A group of so many ranks shares one sample. Memory is one rank's, for the levels up to each. "
        f"That is for {ranks:,} rank{'s' * (ranks > 1)} with {readable_bytes(memory)} free for each.",
    ]


def resolution_line(level: int, reason: str, levels: int) -> str:
    """A run is not converged before the level after the first that resolves the data."""
    if not level:
        return "The data are resolved on level 0."
    if level >= levels:
        return f"Warning: the data are resolved on no level up to {levels - 1}. {reason}."
    coarser = reason.replace("The finest mesh is", "Those before it are", 1)
    return f"The data are resolved on level {level}. {coarser}."


def _groups(title: str, members: str, groups: Mapping[str, Ints], numbers: Mapping[str, str]) -> Document:
    by_name = {name: tag for tag, name in numbers.items()}
    rows = [[name, by_name.get(name, ""), f"{len(group):,}"] for name, group in groups.items()]
    return [Table(title, ["name", "number", members], rows)] if rows else []

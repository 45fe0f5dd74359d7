"""What `mlmc check` shows of a plan."""

from collections.abc import Mapping

from mlmcuq.arrays import Ints
from mlmcuq.models.inputs import position
from mlmcuq.parallel.machine import cores, memory_per_rank
from mlmcuq.report.tables import Document, Table, field_lengths, number, remarks
from mlmcuq.study.costs import readable_bytes
from mlmcuq.study.output import field_facts
from mlmcuq.study.plan import Plan


def overview(plan: Plan) -> Document:
    mesh, free = plan.levels[0].family.mesh(0), memory_per_rank(cores())
    rows = []
    for index, (level, needed) in enumerate(zip(plan.levels, plan.bytes_needed, strict=True)):
        use = "always" if index < plan.required else "if needed" if needed <= free else "too large"
        sizes = [f"{level.cells:,}", f"{level.dofs:,}", str(level.degree), number(level.spacing.max())]
        rows.append([str(index), *sizes, readable_bytes(needed), use])
    return [
        f"Mesh: {len(mesh.cells):,} {mesh.shape.name} cells in ({', '.join(mesh.axes)}), "
        f"from {position(mesh.bounds[0])} to {position(mesh.bounds[1])}.",
        *_groups("Boundaries", "facets", mesh.boundaries, mesh.boundary_numbers),
        *_groups("Regions", "cells", mesh.regions, mesh.region_numbers),
        *field_lengths(field_facts(plan)),
        Table("Levels", ["level", "cells", "dofs", "degree", "spacing", "memory per rank", "used"], rows),
        f"Memory is for the levels up to each. With a rank on each of {cores()} cores, "
        f"{readable_bytes(free)} is free for each.",
        *remarks({"warnings": plan.warnings, "notes": plan.notes}),
    ]


def _groups(title: str, members: str, groups: Mapping[str, Ints], numbers: Mapping[str, str]) -> Document:
    by_name = {name: tag for tag, name in numbers.items()}
    rows = [[name, by_name.get(name, ""), f"{len(group):,}"] for name, group in groups.items()]
    return [Table(title, ["name", "number", members], rows)] if rows else []

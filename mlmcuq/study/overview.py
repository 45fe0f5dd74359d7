"""What `mlmc check` shows of a plan."""

from collections.abc import Mapping

from mlmcuq.arrays import Ints
from mlmcuq.flow.data import position
from mlmcuq.methods.user_models.black_box import BlackBoxPlan
from mlmcuq.methods.user_models.plan import OwnPlan
from mlmcuq.report.document import Document, Table, amount, number
from mlmcuq.report.tables import field_lengths, remarks
from mlmcuq.study.costs import readable_bytes
from mlmcuq.study.plan import Plan
from mlmcuq.study.provenance import field_facts


def overview(plan: Plan, ranks: int, memory: float) -> Document:
    """For a run on so many ranks with so many bytes each."""
    if isinstance(plan, BlackBoxPlan):
        return _black_box(plan)
    mesh, rows = plan.levels[0].meshes.mesh(0), []
    for index, level in enumerate(plan.levels):
        groups = plan.groups(index + 1, ranks, memory)
        use = "always" if index < plan.required else "if needed" if groups.bytes <= memory else "too large"
        use = "if it pays" if plan.choosing and index < plan.required - 1 else use
        size = plan.groups(max(index + 1, plan.required), ranks, memory).sizes[index]
        sizes = [f"{level.cells:,}", f"{level.dofs:,}", str(level.degree), number(float(level.spacing.max()))]
        rows.append([str(index), *sizes, f"{size:,}", readable_bytes(groups.bytes), use])
    return [
        f"Mesh: {len(mesh.cells):,} {mesh.shape.name} cells in ({', '.join(mesh.axes)}), "
        f"from {position(mesh.bounds[0])} to {position(mesh.bounds[1])}.",
        *_groups("Boundaries", "facets", mesh.boundaries, mesh.boundary_numbers),
        *_groups("Regions", "cells", mesh.regions, mesh.region_numbers),
        *_quantities(plan),
        *field_lengths(field_facts(plan)),
        Table("Levels", ["level", "cells", "dofs", "degree", "spacing", "group", "memory", "used"], rows),
        "A group of so many ranks shares one sample. Memory is one rank's, for the levels up to each. "
        f"That is for {ranks:,} rank{'s' * (ranks > 1)} with {readable_bytes(memory)} free for each.",
        *remarks({"warnings": plan.warnings, "notes": plan.notes}),
    ]


def _black_box(plan: BlackBoxPlan) -> Document:
    work = plan.work(len(plan.levels))
    uses = ["always"] * plan.required + ["if needed"] * len(work)
    rows = [
        [str(level.number), f"{level.noise_size:,}", amount(own / work[0]), use]
        for level, own, use in zip(plan.levels, work, uses, strict=False)
    ]
    return [
        *_quantities(plan),
        Table("Levels", ["level", "normals", "work", "used"], rows),
        f"The bias is taken to fall at a rate α of at most {number(plan.weak_rate)}.",
        *[f"Note: {plan.ending}."] * bool(plan.ending),
    ]


def _quantities(plan: Plan) -> Document:
    return [f"The model's quantities: {', '.join(plan.names)}."] * (
        isinstance(plan, OwnPlan) and bool(plan.names)
    )


def _groups(title: str, members: str, groups: Mapping[str, Ints], numbers: Mapping[str, str]) -> Document:
    by_name = {name: tag for tag, name in numbers.items()}
    rows = [[name, by_name.get(name, ""), f"{len(group):,}"] for name, group in groups.items()]
    return [Table(title, ["name", "number", members], rows)] if rows else []

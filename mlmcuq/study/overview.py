"""What `mlmc check` shows of a plan."""

from mlmcuq.report.document import Document
from mlmcuq.report.numerics_tables import field_lengths
from mlmcuq.report.tables import remarks
from mlmcuq.study.plan import Plan


def overview(plan: Plan, ranks: int, memory: float) -> Document:
    """For a run on so many ranks with so many bytes each."""
    named = [f"The model's quantities: {', '.join(plan.hierarchy.names)}."] * bool(
        plan.names and "quantities" in plan.config.model.without
    )
    return [
        *plan.hierarchy.overview(ranks, memory),
        *named,
        *field_lengths(plan.facts),
        *remarks({"warnings": plan.hierarchy.warnings, "notes": plan.hierarchy.notes}),
        *plan.estimation.overview(),
    ]

"""Every kind that a config can name, and the class behind it. A class is imported only when it is named.

A package that is installed beside this one adds a row by an entry point in the group `mlmcuq.TABLE`.
"""

import functools
import pkgutil
from typing import Any

from mlmcuq.config.errors import InputError

KINDS = {
    "sampler": {
        "spde": "mlmcuq.inputs.matern.section:Spde",
        "mixed_spde": "mlmcuq.inputs.matern.section:MixedSpde",
        "kl": "mlmcuq.inputs.kl.section:KarhunenLoeve",
        "blocks": "mlmcuq.inputs.blocks:Blocks",
        "zones": "mlmcuq.inputs.zones.section:Zones",
        "geometry": "mlmcuq.methods.cut_cells.section:Geometry",
        "constant": "mlmcuq.inputs.constant:Constant",
    },
    "levels": {
        "refine": "mlmcuq.levels.section:Refine",
        "meshes": "mlmcuq.levels.section:Meshes",
        "degree": "mlmcuq.levels.section:Degree",
        "agglomerate": "mlmcuq.methods.agglomerates.section:Agglomerate",
        "basis": "mlmcuq.methods.multiscale.section:Basis",
    },
    "model": {
        "diffusion": "mlmcuq.flow.section:Diffusion",
        "darcy": "mlmcuq.flow.section:Darcy",
        "gmsfem": "mlmcuq.methods.multiscale.section:Gmsfem",
        "embedded": "mlmcuq.methods.cut_cells.section:Embedded",
        "modflow": "mlmcuq.methods.modflow.section:Modflow",
        "python": "mlmcuq.methods.user_models.section:Python",
        "firedrake": "mlmcuq.methods.user_models.section:Firedrake",
        "form": "mlmcuq.methods.user_models.section:Form",
        "umbridge": "mlmcuq.methods.user_models.section:Umbridge",
    },
    "term": {
        "neumann": "mlmcuq.flow.terms.neumann:Neumann",
        "wells": "mlmcuq.flow.terms.wells:Wells",
        "rivers": "mlmcuq.flow.terms.leakage:Rivers",
        "drains": "mlmcuq.flow.terms.leakage:Drains",
        "unconfined": "mlmcuq.flow.terms.unconfined:Unconfined",
        "storage": "mlmcuq.flow.terms.storage:Storage",
    },
    "quantity": {
        "flux": "mlmcuq.quantities.flux:Flux",
        "point": "mlmcuq.quantities.point:Point",
        "mean": "mlmcuq.quantities.mean:Mean",
        "l2_squared": "mlmcuq.quantities.l2_squared:L2Squared",
        "field": "mlmcuq.quantities.field:FieldMap",
        "coefficient": "mlmcuq.quantities.coefficient:CoefficientAt",
        "gradient": "mlmcuq.quantities.gradient:Gradient",
        "expression": "mlmcuq.quantities.expression:Expression",
        "parameter": "mlmcuq.quantities.parameter:ParameterValue",
        "drawdown": "mlmcuq.quantities.drawdown:Drawdown",
        "well_head": "mlmcuq.quantities.well_head:WellHead",
        "head": "mlmcuq.methods.modflow.section:Head",
        "budget": "mlmcuq.methods.modflow.section:Budget",
        "travel_time": "mlmcuq.quantities.travel_time:TravelTime",
        "captured": "mlmcuq.quantities.captured:Captured",
    },
    "estimator": {
        "mlmc": "mlmcuq.strategies.section:Mlmc",
        "mc": "mlmcuq.strategies.section:Mc",
        "mlqmc": "mlmcuq.strategies.section:Mlqmc",
        "mlmcmc": "mlmcuq.strategies.chains.section:Mlmcmc",
        "sensitivity": "mlmcuq.strategies.questions.section:Sensitivity",
        "rare_event": "mlmcuq.strategies.questions.section:RareEvent",
    },
}
DEFAULTS = {"levels": "refine", "estimator": "mlmc"}


def names(table: str) -> list[str]:
    return list(KINDS[table] | _installed(table))


def find(table: str, kind: str) -> Any:
    """The class, or None if there is no such kind. An installed package cannot replace one of ours."""
    if kind in KINDS[table]:
        return pkgutil.resolve_name(KINDS[table][kind])
    if not (home := _installed(table).get(kind)):
        return None
    try:
        return pkgutil.resolve_name(home)
    except Exception as error:
        cause = f"the {table} '{kind}' of an installed package, {home}, cannot be loaded"
        raise InputError(
            f"{cause}: {type(error).__name__}: {error}. Mend or uninstall that package."
        ) from None


def classes(table: str) -> dict[str, Any]:
    return {kind: find(table, kind) for kind in names(table)}


@functools.cache
def _installed(table: str) -> dict[str, str]:
    import importlib.metadata  # slow, and a config that names only our kinds does without it

    points = importlib.metadata.entry_points(group=f"mlmcuq.{table}")
    return {point.name: point.value for point in points if point.name not in KINDS[table]}

"""What a result records of its origin, and which of that a run must share to resume it."""

import functools
import importlib.metadata
import platform
from collections.abc import Sequence
from typing import Any

import mlmcuq
from mlmcuq.flow.grid_resolution import grid_identity
from mlmcuq.levels.meshes import file_hash, mesh_sections
from mlmcuq.methods.user_models.plan import OwnPlan
from mlmcuq.store.result import Provenance
from mlmcuq.study.plan import Plan

PACKAGES = ("firedrake", "petsc4py", "libsupermesh", "numpy", "scipy", "h5py", "mpi4py")


def field_facts(plan: Plan) -> dict[str, Any]:
    if not (embedding := plan.embedding):
        return {}
    return {
        "kappa": list(embedding.matern.kappas),
        "range": embedding.matern.ranges.tolist(),
        "padding": embedding.gaps.tolist(),
        "variance_error": embedding.variance_error,
        "kappa_spread": embedding.matern.kappa_spread,
    }


def provenance_of(plan: Plan, names: Sequence[str]) -> Provenance:
    config = plan.config
    sections = mesh_sections(config).values()
    hashes = {name: file_hash(path) for name, path in plan.input_files.items()}
    field = field_facts(plan)

    # Defaults are left out, so that a key which a later release adds changes no identity.
    meshes = [section.model_dump(exclude_defaults=True) for section in sections]
    model = (
        plan.model_identity(hashes) if isinstance(plan, OwnPlan) else _given(config.model, without="solver")
    )
    for section in (*meshes, model.get("coefficient")):
        if isinstance(section, dict) and "file" in section:
            section["file"] = f"SHA-256 {hashes[section['file']]}"
    identity = {
        "seed": config.seed,
        "mesh": meshes[0] if meshes else None,
        "levels": {"kind": config.levels.kind, "finer": meshes[1:], "unused": plan.dropped}
        | plan.identity
        | grid_identity(config, plan.grid, plan.levels),
        "sampler": _given(config.sampler) | {"padding": field.get("padding")} if meshes else {},
        "model": model,
        "quantities": {name: _given(quantity) for name, quantity in config.quantities.items()},
        "columns": list(names),
    } | ({"points": "sobol"} if config.estimator.kind == "mlqmc" else {})
    resolved: dict[str, Any] = {"quantities": {}} | config.model_dump(mode="json")
    return Provenance(plan.document.text, resolved, identity, hashes | plan.hashes, _versions(), field)


def _given(section: Any, without: str = "") -> dict[str, Any]:
    return {"kind": section.kind} | section.model_dump(mode="json", exclude_defaults=True, exclude={without})


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"mlmcuq": mlmcuq.__version__, "python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions

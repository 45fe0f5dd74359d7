"""What a result records of its origin, and which of that a run must share to resume it."""

import functools
import hashlib
import importlib.metadata
import platform
from collections.abc import Sequence
from pathlib import Path

import mlmcuq
from mlmcuq.core.origin import as_given, by_content
from mlmcuq.store.result import Provenance
from mlmcuq.study.plan import Plan

PACKAGES = ("firedrake", "petsc4py", "libsupermesh", "numpy", "scipy", "h5py", "mpi4py")
ALWAYS_LISTED = {
    "levels": "finer factor redistribute blocks sizes",
    "estimator": "observations proposal step widths subchains chains burn_in patience",
}
"""Keys that a result's config has whatever its kinds, as in format 1."""


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def provenance_of(plan: Plan, names: Sequence[str]) -> Provenance:
    config, hierarchy = plan.config, plan.hierarchy
    hashes = {name: file_hash(path) for name, path in plan.input_files.items()}
    meshes = [by_content(mesh.model_dump(exclude_defaults=True), hashes) for mesh in config.meshes.values()]
    sampler = as_given(config.sampler) | {"padding": plan.facts.get("padding")} if config.sampler else {}
    identity = {
        "seed": config.seed,
        "mesh": meshes[0] if meshes else None,
        "levels": {
            "kind": config.levels.kind,
            "finer": meshes[1:],
            "unused": hierarchy.dropped,
            **hierarchy.identity,
        },
        "sampler": by_content(sampler, hashes),
        "model": hierarchy.origin.identity(hashes),
        "quantities": {
            name: as_given(quantity, "unit", "label") for name, quantity in config.quantities.items()
        },
        "columns": list(names),
        **plan.estimation.identity,
    }
    if config.parameters:  # each takes the normal of its place
        laws = {name: law.model_dump(exclude_defaults=True) for name, law in config.parameters.items()}
        identity["parameters"] = {"in order": ", ".join(laws), **laws}
    if config.mesh and any(level.meshes.mesh(0).layered for level in hierarchy.levels):
        identity["levels"]["thin cells"] = "refined in their columns"
    if companions := _companions(plan, hashes):
        identity["companions"] = companions
    resolved = config.model_dump(mode="json", exclude=set(config.model.without) - {"quantities"})
    resolved["time_unit"] = config.time_unit or hierarchy.time_unit
    for section, keys in ALWAYS_LISTED.items():
        resolved[section] |= {key: None for key in keys.split() if key not in resolved[section]}
    return Provenance(
        plan.document.text, resolved, identity, {**hashes, **hierarchy.hashes}, _versions(), plan.facts
    )


def _companions(plan: Plan, hashes: dict[str, str]) -> dict[str, str]:
    """The hashes of the files that the mesh files read, by names that hold in any folder."""
    named = {*plan.hierarchy.origin.files, *(section.file for section in plan.config.meshes.values())}
    named |= {*plan.hierarchy.sampler_files}
    found: dict[str, str] = {}
    for name, path in plan.hierarchy.files.items():
        if name not in named:
            found[path.name] = f"{found.get(path.name, 'SHA-256')} {hashes[name]}"
    return found


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"mlmcuq": mlmcuq.__version__, "python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions

"""Chains as ArviZ's InferenceData: netCDF-4, which is HDF5 with a scale on every dimension."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.store import hdf5
from mlmcuq.store.shield import Shield

Variables = Mapping[str, tuple[Sequence[str], Floats]]
"""By name: the dimensions, and the values."""
RESERVED = ("chain", "draw", "normal", "normals")


def export_chains(source: Path, target: Path) -> None:
    result = hdf5.read(source)
    if not result.inference:
        raise InputError(f"{source}: holds no chains; only estimator.kind mlmcmc makes them")
    if "approximation" in result.inference:
        raise InputError(f"{source}: holds an approximate answer, and no chains")
    if not result.inference["draws"]:
        raise InputError(
            f"{source}: its chains are still burning in. The command that began them resumes them."
        )
    draws, both = hdf5.read_chains(source)["draws"], ("chain", "draw")
    posterior: dict[str, tuple[Sequence[str], Floats]] = {}
    for q, name in enumerate(result.names):
        name = name.replace("/", "_")  # a slash would start a group
        while name in (*RESERVED, ".", *posterior):
            name += "_"
        posterior[name] = both, draws["values"][:, :, -1, q]
    if draws["normals"].size:
        posterior["normals"] = (*both, "normal"), draws["normals"]
    given = result.provenance.identity["estimator"]
    observed: dict[str, tuple[Sequence[str], Floats]] = {}
    constant: dict[str, tuple[Sequence[str], Floats]] = {}
    if len(rows := np.array(list(given["observations"].values()))):
        observed[given.get("of", "pressure")] = ["observation"], rows[:, -2]
        constant |= {
            "points": (["observation", "axis"], rows[:, :-2]),
            "noise_sd": (["observation"], rows[:, -1]),
        }
    if "times" in given:
        constant["times"] = ["observation"], np.array(given["times"])
    if len(rows := np.array(list(given.get("quantities", {}).values()))):
        observed["quantities"], constant["quantities_noise_sd"] = ((["quantity"], part) for part in rows.T)
    groups: dict[str, Variables] = {
        "posterior": posterior,
        "sample_stats": {"chi_squared": (both, 2 * draws["misfits"][:, :, -1])},
        "observed_data": observed,
        "constant_data": constant,
    }
    with Shield(target) as stream, h5py.File(stream, "w", track_order=True) as file:
        for title, variables in groups.items():
            _write_group(file.create_group(title, track_order=True), variables)


def is_export(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        return "posterior" in file and file["posterior"].attrs.get("inference_library") == "mlmcuq"


def _write_group(group: Any, variables: Variables) -> None:
    group.attrs["inference_library"] = "mlmcuq"
    for name, (dimensions, values) in variables.items():
        dataset = group.create_dataset(name, data=values)
        for axis, dimension in enumerate(dimensions):
            if dimension not in group:
                group.create_dataset(dimension, data=np.arange(values.shape[axis])).make_scale(dimension)
            dataset.dims[axis].attach_scale(group[dimension])

"""The layout of a result file, which docs/reference/results.md describes."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.estimate import Estimate
from mlmcuq.estimators.fields import FieldLevel
from mlmcuq.estimators.maps import Map
from mlmcuq.estimators.quantiles import PROBABILITIES
from mlmcuq.store import checksums, distributions, levels, maps
from mlmcuq.store.landmarks import read_landmarks, write_landmarks
from mlmcuq.store.picture import read_picture, write_picture
from mlmcuq.store.result import KEPT_SAMPLES, SAMPLE_PHASES, SETUP_PHASES, Batch, Provenance, Result
from mlmcuq.store.shield import Shield

FORMAT, FORMAT_VERSION = "mlmcuq", 2
"""A result that format 1 can hold is written in that, so that earlier releases open it too."""
JSON_PARTS = ("resolved", "identity", "inputs", "versions", "sampler")
SAMPLES, FIELDS, CHAINS = r"levels/\d+/(fine|coarse)", r"levels/\d+/field/.*", "chains/.*"
SERIES = "series/.*"
"""The large arrays, which are checked only when they are read."""


def write(
    path: Path, result: Result, batches: Iterable[Batch], series: Mapping[str, Any] | None = None
) -> None:
    """Writes the result with the samples that it keeps, and sets its distributions from them.

    The `series` are further arrays by name, from which a run goes on.
    """
    with Shield(path) as stream, h5py.File(stream, "w") as file:
        samples = [
            levels.write(file, i, level, len(result.names), KEPT_SAMPLES)
            for i, level in enumerate(result.levels)
        ]
        written = [np.zeros(len(fine), dtype=bool) for fine, _ in samples]
        for batch in batches:
            rows = slice(batch.first, batch.first + len(batch.fine))
            for dataset, values in zip(samples[batch.level], (batch.fine, batch.coarse), strict=True):
                dataset[rows] = values
            written[batch.level][rows] = True
            stream.check()
        if not all(map(np.all, written)):
            raise OSError("its journal has lost samples since the run began")
        if series is not None:
            _write_tree(file, "series", series)
        _finish(file, result)


def write_chains(path: Path, result: Result, chains: Mapping[str, Any]) -> None:
    """Writes a result whose samples are the draws in `chains`: nested maps and lists of arrays."""
    with Shield(path) as stream, h5py.File(stream, "w") as file:
        for index, level in enumerate(result.levels):
            levels.write(file, index, level, len(result.names), kept=0)
        file["inference"] = json.dumps(result.inference)
        _write_tree(file, "chains", chains)
        _finish(file, result)


def read_chains(path: Path) -> dict[str, Any]:
    with opened(path) as file:
        checksums.verify(file, CHAINS)
        return dict(_read_tree(file["chains"]))


def read_series(path: Path) -> dict[str, Any]:
    with opened(path) as file:
        checksums.verify(file, SERIES)
        return dict(_read_tree(file["series"]))


def read(path: Path, verify_samples: bool = False) -> Result:
    """Everything but the samples and the fields."""
    with opened(path) as file:
        checksums.verify(file, ".*" if verify_samples else f"(?!{SAMPLES}|{FIELDS}|{CHAINS}|{SERIES}).*")
        quantities, timing = file["quantities"], file["timing"]
        parts = {name: json.loads(file["config"][name][()]) for name in JSON_PARTS}
        result = Result(
            provenance=Provenance(file["config/text"].asstr()[()], **parts),
            names=list(quantities["names"].asstr()),
            levels=[levels.read(file, i) for i in range(len(file["levels"]))],
            estimate=Estimate(**{part.name: quantities[part.name][()] for part in fields(Estimate)}),
            quantiles=quantities["quantiles"][()],
            status=file.attrs["status"],
            warnings=list(file["warnings"].asstr()),
            notes=list(file["notes"].asstr()),
            seconds={name: float(timing.attrs[name]) for name in ("total", "setup", "sampling")},
            core_seconds={name: float(value) for name, value in _core_seconds(timing).items()},
            ranks=int(file.attrs["ranks"]),
            run_id=file.attrs["run_id"],
            inference=json.loads(file["inference"][()]) if "inference" in file else {},
            picture=read_picture(file),
            landmarks=read_landmarks(file),
            map_extremes=json.loads(file["maps"][()]) if "maps" in file else {},
            budget=json.loads(file["budget"][()]) if "budget" in file else {},
            question=json.loads(file["question"][()]) if "question" in file else {},
        )
        if verify_samples and "checksums" not in file:
            levels.check_against_moments(file, result)
        distributions.read(file, result)
        if len(result.map_extremes) < len(result.field_columns):  # earlier releases kept none of some maps
            checksums.verify(file, FIELDS)
            result.map_extremes = maps.extremes(result, lambda level: levels.read_field(file, level))
        return result


def read_samples(path: Path) -> Iterator[Batch]:
    with opened(path) as file:
        checksums.verify(file, SAMPLES)
        yield from levels.samples(file)


def read_maps(path: Path, level: int) -> FieldLevel | None:
    with opened(path) as file:
        checksums.verify(file, f"levels/{level}/field/.*")
        return levels.read_field(file, level)


def is_hdf5(path: Path) -> bool:
    return path.is_file() and bool(h5py.is_hdf5(path))


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read the result: {error.strerror}") from None
    try:
        with stream, h5py.File(stream, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path}: an HDF5 file, but not a result of mlmc")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{path}: has format version {version}, which needs a newer mlmcuq")
            yield file
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path}: not a result of mlmc, or a damaged one ({error})") from None


def _core_seconds(timing: Any) -> Any:
    return timing["core"].attrs if "core" in timing else {}


def _texts(values: Iterable[str]) -> Any:
    return np.array(list(values), dtype=h5py.string_dtype())


def _finish(file: Any, result: Result) -> None:
    # The samples are read back, so that the distributions do not depend on how the batches were cut.
    distributions.estimate(file, result)
    _write_summary(file, result)
    checksums.write(file)


def _write_summary(file: Any, result: Result) -> None:
    file.attrs.update(format=FORMAT, format_version=1 if set(result.maps) <= {Map()} else FORMAT_VERSION)
    result.map_extremes = maps.extremes(result)
    if result.map_extremes:
        file["maps"] = json.dumps(result.map_extremes)
    file.attrs.update(status=result.status, ranks=result.ranks, run_id=result.run_id)
    file["warnings"], file["notes"] = _texts(result.warnings), _texts(result.notes)
    write_picture(file, result.picture)
    write_landmarks(file, result.landmarks)
    if result.budget:
        file["budget"] = json.dumps(result.budget)
    if result.question:
        file["question"] = json.dumps(result.question)

    file["config/text"] = result.provenance.config_text
    for name in JSON_PARTS:
        file[f"config/{name}"] = json.dumps(getattr(result.provenance, name))

    quantities = file.create_group("quantities")
    quantities["names"] = _texts(result.names)
    for part in fields(Estimate):
        quantities[part.name] = getattr(result.estimate, part.name)
    quantities["quantiles"] = result.quantiles
    quantities["quantiles"].attrs["probabilities"] = list(PROBABILITIES.values())
    distributions.write(file, result)

    timing = file.create_group("timing")
    timing.attrs.update(result.seconds)
    timing.create_group("core").attrs.update(result.core_seconds)
    timing["setup"] = np.array([level.setup_seconds for level in result.levels])
    timing["sampling"] = np.array([level.sample_seconds for level in result.levels])
    timing["setup"].attrs["phases"] = _texts(SETUP_PHASES)
    timing["sampling"].attrs["phases"] = _texts(SAMPLE_PHASES)


def _write_tree(parent: Any, name: str, value: Any) -> None:
    if not isinstance(value, Mapping | list):
        parent[name] = value
        return
    group = parent.create_group(name)
    group.attrs["list"] = isinstance(value, list)
    for key, item in enumerate(value) if isinstance(value, list) else value.items():
        _write_tree(group, str(key), item)


def _read_tree(node: Any) -> Any:
    if isinstance(node, h5py.Dataset):
        return node[()]
    if node.attrs["list"]:
        return [_read_tree(node[str(index)]) for index in range(len(node))]
    return {name: _read_tree(item) for name, item in node.items()}

"""What defines a user's model, and whether an earlier run's samples hold for it as it is now."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES
from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError
from mlmcuq.core.origin import Origin, as_given
from mlmcuq.methods.user_models.code import UserCode
from mlmcuq.methods.user_models.section import Code
from mlmcuq.store import hdf5
from mlmcuq.store.result import Provenance, Result
from mlmcuq.store.store import ADVICE, earlier_result

NO_PART_OF_SAMPLES = {"weak_rate", "cost_rate", "mended", "files", "url", "timeout", "by_level", "solver"}
AGREEMENT = 1e-6
"""As a share of a quantity's size. It leaves room for a solver's tolerance."""
MENDED = "The model's code changed during the run, and model.mended kept the samples from before."


class UserOrigin(Origin):
    """Making one reads the user's files, but runs nothing."""

    def __init__(self, section: Any, folder: Path) -> None:
        super().__init__(section)
        if isinstance(section, Code):
            self.code = UserCode(section, folder)
            self.files = {section.file: self.code.path, **self.code.siblings, **_data(section, folder)}

    def identity(self, hashes: Mapping[str, str]) -> dict[str, Any]:
        model = self.section
        given = as_given(model, *NO_PART_OF_SAMPLES)
        if not isinstance(model, Code):
            return given | {"by_level": model.by_level}
        return given | {
            "object": model.name,
            "code": {
                name if name != model.file else "": hashes[name] for name in (model.file, *self.code.siblings)
            },
            "files": {str(i): f"SHA-256 {hashes[name]}" for i, name in enumerate(model.files)},
        }

    def required_identity(self, path: Path, identity: dict[str, Any]) -> dict[str, Any]:
        """The run's own, but with the earlier result's parts where those are not known yet, or may differ."""
        if not (earlier := _earlier(path)):
            return identity
        held, model = earlier.provenance.identity, identity["model"]
        identity = identity | {"columns": identity["columns"] or held["columns"]}
        if held["model"]["kind"] != model["kind"]:
            return identity
        if _extends(model.get("by_level"), held["model"].get("by_level")):
            return identity | {"model": model | {"by_level": held["model"]["by_level"]}}
        if (old := held["model"].get("code")) == (new := model.get("code")):
            return identity
        identity |= {"model": model | {"code": old}}
        if not self.section.mended:
            earlier_result(path, identity)  # for any other difference, which mended would not excuse
            changed = [name or self.section.file for name in old | new if old.get(name) != new.get(name)]
            raise InputError(
                f"{path} holds the result of a different model: {', '.join(changed)} has changed. If the "
                f"change alters no sample that succeeded, --set model.mended=true keeps them and goes on. "
                + ADVICE
            )
        return identity

    def check_samples(self, simulation: Any, path: Path) -> None:
        """Takes the first samples again where no hash vouches for the model: a server's, or a mended one."""
        if self.section.kind != "umbridge" and not self.section.mended:
            return
        if not (earlier := _earlier(path)) or earlier.names != simulation.names:
            return  # the store says why
        for batch in hdf5.read_samples(path):
            if batch.first or batch.level >= len(simulation.hierarchy.levels):
                continue
            # A server's fine levels are slow, and a requeued job resumes often.
            count = min(batch.count, 1 if batch.level and self.section.kind == "umbridge" else LANES)
            simulation.prepare(batch.level)
            again = simulation.sample(batch.level, 0, count)
            old = np.array([batch.fine[:count], batch.coarse[:count]])
            new = np.array([again.fine, again.coarse])
            if (differs := np.abs(new - old) > AGREEMENT * np.abs(batch.fine[:LANES]).max(axis=0)).any():
                half, sample, q = np.argwhere(differs)[0]
                where = f"in sample {sample} of level {batch.level}, '{simulation.names[q]}'"
                change = f"was {old[half, sample, q]:.8g} and is now {new[half, sample, q]:.8g}"
                raise InputError(f"{path} holds the result of a different model: {where} {change}. {ADVICE}")

    def notes(self, earlier: Result, now: Provenance) -> list[str]:
        old, new = (origin.identity["model"].get("code") for origin in (earlier.provenance, now))
        return [MENDED] * (old != new or MENDED in earlier.notes)


def _data(model: Code, folder: Path) -> dict[str, Path]:
    paths = {name: input_path(name, folder) for name in model.files}
    for index, name in enumerate(model.files):
        try:
            paths[name].open("rb").close()
        except OSError as error:
            raise InputError(
                f"{paths[name]}: cannot read it: {error.strerror}", ("model", "files", index)
            ) from None
    return paths


def _earlier(path: Path) -> Result | None:
    try:
        return hdf5.read(path) if path.is_file() else None
    except InputError:
        return None  # the store refuses it


def _extends(new: Any, old: Any) -> bool:
    """Whether finer levels were added to a server's lists."""
    return (
        bool(new and old) and {name: values[: len(old.get(name, []))] for name, values in new.items()} == old
    )

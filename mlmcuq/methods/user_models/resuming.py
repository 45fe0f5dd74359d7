"""Whether the samples of an earlier run hold for a user's model as it is now."""

from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES
from mlmcuq.config.errors import InputError
from mlmcuq.methods.user_models.plan import OwnPlan
from mlmcuq.store import hdf5
from mlmcuq.store.result import Provenance, Result
from mlmcuq.store.store import ADVICE, earlier_result

AGREEMENT = 1e-6
"""As a share of a quantity's size. It leaves room for a solver's tolerance."""
MENDED = "The model's code changed during the run, and model.mended kept the samples from before."


def required_identity(plan: OwnPlan, path: Path, identity: dict[str, Any]) -> dict[str, Any]:
    """The plan's own, but with the earlier result's parts where those are not known yet, or may differ."""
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
    if not plan.config.model.mended:
        earlier_result(path, identity)  # for any other difference, which mended would not excuse
        changed = [name or plan.config.model.file for name in old | new if old.get(name) != new.get(name)]
        raise InputError(
            f"{path} holds the result of a different model: {', '.join(changed)} has changed. If the change "
            f"alters no sample that succeeded, --set model.mended=true keeps them and goes on. {ADVICE}"
        )
    return identity


def check_samples(worker: Any, path: Path) -> None:
    """Takes the first samples again where no hash vouches for the model: a server's, or a mended one."""
    plan = worker.plan
    if plan.config.model.kind != "umbridge" and not plan.config.model.mended:
        return
    if not (earlier := _earlier(path)) or earlier.names != worker.names:
        return  # the store says why
    for batch in hdf5.read_samples(path):
        if batch.first or batch.level >= len(plan.levels):
            continue
        # A server's fine levels are slow, and a requeued job resumes often.
        count = min(batch.count, 1 if batch.level and plan.config.model.kind == "umbridge" else LANES)
        worker.prepare(batch.level)
        again = worker.sample(batch.level, 0, count)
        old, new = np.array([batch.fine[:count], batch.coarse[:count]]), np.array([again.fine, again.coarse])
        if (differs := np.abs(new - old) > AGREEMENT * np.abs(batch.fine[:LANES]).max(axis=0)).any():
            half, sample, q = np.argwhere(differs)[0]
            raise InputError(
                f"{path} holds the result of a different model: in sample {sample} of level {batch.level}, "
                f"'{worker.names[q]}' was {old[half, sample, q]:.8g} and is now {new[half, sample, q]:.8g}. "
                + ADVICE
            )


def notes(result: Result, now: Provenance) -> list[str]:
    """For a result that goes on under that provenance."""
    old, new = (own.identity["model"].get("code") for own in (result.provenance, now))
    return [MENDED] * (old != new or MENDED in result.notes)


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

"""The result that a plan starts, or goes on with."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.config.load import located
from mlmcuq.estimators.estimate import Estimate
from mlmcuq.estimators.quantiles import PROBABILITIES
from mlmcuq.store.files import check_writable
from mlmcuq.store.inputs import spare_inputs
from mlmcuq.store.result import Provenance, Result
from mlmcuq.store.store import ADVICE, earlier_result
from mlmcuq.study import going_on
from mlmcuq.study.plan import Plan
from mlmcuq.study.provenance import provenance_of
from mlmcuq.study.sparing import sparing


def output_path(plan: Plan, option: Path | None) -> Path:
    config_path = plan.document.path
    if option is None and plan.config.output:
        return config_path.parent / Path(plan.config.output).expanduser()
    return option or Path(config_path.stem + ".h5")


def fields_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}-fields.vtu")


def check_output(plan: Plan, option: Path | None, overwrite: bool) -> Plan:
    """Refuses an output that cannot be written, or only at a loss. It gives the plan that goes on with it."""
    path = output_path(plan, option)
    has_fields = any(quantity.is_map for quantity in plan.config.quantities.values())
    with located(plan.document):
        try:
            check_writable(path)
            spare_inputs([path, *[fields_path(path)] * has_fields], plan.paths_read)
        except InputError as error:
            raise InputError(error.cause, ("output",) if not option and plan.config.output else ()) from None
    if not overwrite:
        plan = going_on.as_begun(plan, path)
        try:
            _check_nothing_is_lost(plan, path)
        except InputError as error:
            better = going_on.advice(plan, path, lambda other: _check_nothing_is_lost(other, path))
            raise InputError(error.cause.replace(ADVICE, better or ADVICE), error.key) from None
    if has_fields and not overwrite and not path.exists() and fields_path(path).exists():
        raise InputError(f"{fields_path(path)} is from another run, and this one would replace it. {ADVICE}")
    return plan


def open_store(plan: Plan, path: Path, overwrite: bool, names: Sequence[str]) -> Any:
    """Of the kind that the plan's estimator keeps."""
    nothing = Estimate.unknown(len(names))
    quantiles = np.full((len(names), len(PROBABILITIES)), np.nan)
    provenance = provenance_of(plan, names)
    fresh = Result(
        provenance if overwrite else _resumed(plan, names, path), list(names), [], nothing, quantiles
    )
    store = plan.estimation.store(path, fresh, overwrite)
    result = store.result
    _check_built_alike(plan, path, store)
    old, new = result.provenance.resolved, provenance.resolved
    if any(old[section] != new[section] for section in ("estimator", "levels")):
        for level in result.levels:
            level.target = 0  # it was set for another goal
    mended = plan.hierarchy.origin.notes(result, provenance)
    result.provenance, result.notes = provenance, [*plan.hierarchy.notes, *mended]
    observations = plan.hierarchy.config.quantities.keys() - plan.config.quantities  # the fit has those
    with sparing(result, "the names on its maps"):
        result.landmarks = [mark for mark in plan.hierarchy.landmarks if mark.name not in observations]
    return store


def _check_built_alike(plan: Plan, path: Path, store: Any) -> None:
    """Closes the store and refuses it, if its levels turned out otherwise than the plan's."""
    for name, built in plan.hierarchy.hashes.items():
        if (held := store.result.provenance.inputs.get(name)) != built:
            store.close()
            raise InputError(f"{path} was made on other {name} ({held}) than these ({built}). {ADVICE}")


def _check_nothing_is_lost(plan: Plan, path: Path) -> None:
    if not (earlier := earlier_result(path, _resumed(plan, plan.names, path).identity)):
        return
    if (held := len(earlier.levels)) > (allowed := len(plan.hierarchy.levels)):
        raise InputError(f"{path} holds {held} levels, and this config allows {allowed}. {ADVICE}")
    if surplus := plan.estimation.surplus(earlier):
        raise InputError(f"{path} holds {surplus}, more than this config asks for. {ADVICE}")


def _resumed(plan: Plan, names: Sequence[str], path: Path) -> Provenance:
    """With the identity that a result at `path` must have."""
    provenance = provenance_of(plan, names)
    return replace(provenance, identity=plan.hierarchy.origin.required_identity(path, provenance.identity))

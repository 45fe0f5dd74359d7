"""The result that a plan starts, or goes on with."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.quantiles import PROBABILITIES
from mlmcuq.methods.user_models import resuming
from mlmcuq.methods.user_models.plan import OwnPlan
from mlmcuq.store.chains import ChainStore
from mlmcuq.store.files import check_writable
from mlmcuq.store.result import Provenance, Result
from mlmcuq.store.store import ADVICE, Store, earlier_result
from mlmcuq.study.plan import Plan, located
from mlmcuq.study.provenance import provenance_of


def output_path(plan: Plan, option: Path | None) -> Path:
    config_path = plan.document.path
    if option is None and plan.config.output:
        return config_path.parent / Path(plan.config.output).expanduser()
    return option or Path(config_path.stem + ".h5")


def fields_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}-fields.vtu")


def check_output(plan: Plan, option: Path | None, overwrite: bool) -> None:
    """Refuses an output that cannot be written, or only at a loss. Changes nothing."""
    path = output_path(plan, option)
    with located(plan.document):
        try:
            check_writable(path)
            if path.exists() and any(map(path.samefile, [plan.document.path, *plan.input_files.values()])):
                raise InputError(f"{path}: the output would replace an input file")
        except InputError as error:
            raise InputError(error.cause, ("output",) if not option and plan.config.output else ()) from None
    if not overwrite and (earlier := earlier_result(path, _resumed(plan, plan.names, path).identity)):
        _check_nothing_is_lost(plan, path, earlier)
    has_fields = any(quantity.kind == "field" for quantity in plan.config.quantities.values())
    if has_fields and not overwrite and not path.exists() and fields_path(path).exists():
        raise InputError(f"{fields_path(path)} is from another run, and this one would replace it. {ADVICE}")


def open_store(plan: Plan, path: Path, overwrite: bool, names: Sequence[str]) -> Store:
    nothing = estimate([Statistics.empty(len(names))], [np.nan])
    quantiles = np.full((len(names), len(PROBABILITIES)), np.nan)
    provenance = provenance_of(plan, names)
    fresh = Result(
        provenance if overwrite else _resumed(plan, names, path), list(names), [], nothing, quantiles
    )
    store = Store(path, fresh, overwrite)
    result = store.result
    check_built_alike(plan, path, store)
    old, new = result.provenance.resolved, provenance.resolved
    if any(old[section] != new[section] for section in ("estimator", "levels")):
        for level in result.levels:
            level.target = 0  # it was set for another goal
    mended = resuming.notes(result, provenance)
    result.provenance, result.notes = provenance, plan.notes + mended
    return store


def check_built_alike(plan: Plan, path: Path, store: Store | ChainStore) -> None:
    """Closes the store and refuses it, if its levels turned out otherwise than the plan's."""
    for name, built in plan.hashes.items():
        if (held := store.result.provenance.inputs.get(name)) != built:
            store.close()
            raise InputError(f"{path} was made on other {name} ({held}) than these ({built}). {ADVICE}")


def _check_nothing_is_lost(plan: Plan, path: Path, earlier: Result) -> None:
    counts, wanted = [level.statistics.count for level in earlier.levels], plan.config.estimator.samples
    if len(counts) > len(plan.levels):
        raise InputError(
            f"{path} holds {len(counts)} levels, and this config allows {len(plan.levels)}. {ADVICE}"
        )
    if wanted and any(count > limit for count, limit in zip(counts, wanted, strict=False)):
        raise InputError(f"{path} holds {counts} samples, more than this config asks for. {ADVICE}")


def _resumed(plan: Plan, names: Sequence[str], path: Path) -> Provenance:
    """With the identity that a result at `path` must have."""
    provenance = provenance_of(plan, names)
    if isinstance(plan, OwnPlan):
        return replace(provenance, identity=resuming.required_identity(plan, path, provenance.identity))
    return provenance

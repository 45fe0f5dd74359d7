"""The result that chains start, or go on with."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.mixing import FEWEST_DRAWS
from mlmcuq.estimators.moments import Statistics
from mlmcuq.store.chains import ChainStore
from mlmcuq.store.result import Provenance, Result
from mlmcuq.store.store import ADVICE, earlier_result
from mlmcuq.strategies.chains.posterior import Posterior
from mlmcuq.study import output
from mlmcuq.study.plan import Plan
from mlmcuq.study.provenance import provenance_of


def check_output(posterior: Posterior, option: Path | None, overwrite: bool) -> None:
    """Refuses an output that cannot be written, or only at a loss. Changes nothing."""
    plan = posterior.plan
    path = output.output_path(plan, option)
    output.check_output(plan, option, overwrite or path.exists())  # an earlier result is for us to judge
    if overwrite or not (earlier := earlier_result(path, _provenance(posterior).identity)):
        return
    if len(earlier.levels) > len(plan.levels):
        raise InputError(
            f"{path} holds {len(earlier.levels)} levels, and this config allows {len(plan.levels)}. {ADVICE}"
        )
    draws, wanted = earlier.inference["draws"], posterior.estimator.samples
    if wanted and draws > max(math.ceil(wanted[-1] / posterior.chains), FEWEST_DRAWS):
        raise InputError(
            f"{path} holds {draws * posterior.chains:,} samples, more than this config asks for. {ADVICE}"
        )


def open_store(posterior: Posterior, built: Plan, path: Path, overwrite: bool) -> ChainStore:
    names, provenance = posterior.plan.names, _provenance(posterior)
    provenance = replace(provenance, inputs=provenance.inputs | built.hashes)
    nothing = estimate([Statistics.empty(len(names))], [np.nan])
    store = ChainStore(path, Result(provenance, names, [], nothing, np.empty(0)), overwrite)
    output.check_built_alike(built, path, store)
    store.result.provenance, store.result.notes = provenance, built.notes
    return store


def _provenance(posterior: Posterior) -> Provenance:
    prior = provenance_of(posterior.plan, posterior.plan.names)
    return replace(prior, identity=prior.identity | {"estimator": posterior.identity})

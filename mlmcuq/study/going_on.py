"""The settings under which a config goes on with a result that it would otherwise refuse."""

import itertools
import json
import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlmcuq.config.errors import InputError
from mlmcuq.store import hdf5
from mlmcuq.study.plan import Plan, load_plan

GOALS = {"levels": ("max", "count"), "estimator": ("rmse", "relative_rmse", "samples", "budget")}
"""Keys that say how far a run goes, and nothing of the problem. A section has at most one of them."""


def as_begun(plan: Plan, path: Path) -> Plan:
    """With the choices of any result at `path`, where the config leaves them open."""

    def earlier() -> dict[str, Any]:
        with suppress(InputError):  # a damaged result is refused later, with advice
            return hdf5.read(path).provenance.identity if hdf5.is_hdf5(path) else {}
        return {}

    if not (kept := plan.estimation.kept_keys(earlier)):
        return plan
    estimator = plan.config.estimator.model_copy(update=kept)
    return replace(plan, config=plan.config.model_copy(update={"estimator": estimator}))


def advice(plan: Plan, path: Path, check: Callable[[Plan], None]) -> str | None:
    """A sentence with the fewest of the earlier run's goals that let the plan pass the `check`."""
    try:
        earlier = hdf5.read(path).provenance.resolved
    except InputError:
        return None
    now = plan.config.model_dump(mode="json")
    changes = [change for name in GOALS if (change := _setting(name, earlier[name], now[name]))]
    for settings in itertools.chain(*(itertools.combinations(changes, count) for count in (1, 2))):
        with suppress(InputError):
            check(
                as_begun(load_plan(plan.document.path, [*plan.document.settings.values(), *settings]), path)
            )
            options = " ".join(f"--set {shlex.quote(setting)}" for setting in settings)
            return f"To go on with its samples, add {options}. Or choose another file with -o."
    return None


def _setting(section: str, earlier: dict[str, Any], now: dict[str, Any]) -> str | None:
    changed = [key for key in GOALS[section] if earlier.get(key) != now.get(key)]
    if not changed:
        return None
    key = next((key for key in changed if earlier.get(key) is not None), changed[0])
    return f"{section}.{key}={json.dumps(earlier.get(key), ensure_ascii=False)}"

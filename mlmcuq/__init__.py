"""Multilevel Monte Carlo for PDEs with uncertain coefficients.

`run` runs a config, and `load` opens a result. They are imported on first use, so commands start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlmcuq.api.results import Results, load
    from mlmcuq.api.running import run
    from mlmcuq.config.errors import InputError, RunError

__version__ = "0.1.0"
__all__ = ["InputError", "Results", "RunError", "load", "run"]

_HOMES = {
    "run": "api.running",
    "load": "api.results",
    "Results": "api.results",
    "InputError": "config.errors",
    "RunError": "config.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mlmcuq' has no attribute '{name}'")
    return getattr(importlib.import_module(f"mlmcuq.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""A simulation as FloPy reads it."""

import contextlib
import io
import os
import re
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.installation import has_package, pip_command
from mlmcuq.methods.modflow.grid import Grid

KEY = ("model", "simulation")
EXCHANGES = "exchanges"
"""The name of all the inflows from other flow models."""
WITHOUT_FLOWS = {"dis", "disv", "disu", "ic", "npf", "oc", "obs", "hfb", "gnc", "mvr", "buy", "vsc"}
OPENED = re.compile(r"""^[^#!\n]*?\bopen/close\s+("[^"\n]+"|'[^'\n]+'|\S+)""", re.I | re.M)
OPTIONS = re.compile(r"^\s*begin\s+options\b.*?$(.*?)^\s*end\s+options", re.I | re.M | re.S)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        yield


def load(path: Path) -> Any:
    """FloPy's simulation."""
    if not has_package("flopy"):
        raise InputError(f"reading a MODFLOW model needs FloPy. Install it: {pip_command('flopy')}", KEY)
    if not path.is_file():
        raise InputError(f"there is no file {path}", KEY)
    if path.name != "mfsim.nam":
        raise InputError(f"must be the mfsim.nam of a MODFLOW 6 simulation, not {path.name}", KEY)
    import flopy

    try:
        with quietly():
            return flopy.mf6.MFSimulation.load(sim_ws=path.parent.absolute(), verbosity_level=0)
    except Exception as error:
        raise unreadable(path, error) from None


def unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"FloPy cannot read {path}: {' '.join(str(error).split())[:600]}", KEY)


def flow_models(simulation: Any) -> list[Any]:
    models = map(simulation.get_model, simulation.model_names)
    return [model for model in models if model.model_type.lower().startswith("gwf")]


def all_packages(simulation: Any) -> list[Any]:
    """Each has a file."""
    found = [simulation.name_file, *simulation.sim_package_list]
    for model in map(simulation.get_model, simulation.model_names):
        found += [model.name_file, *model.packagelist]
    return found


def type_of(package: Any) -> str:
    """As the name file has it, whether the package lists its cells or gives arrays."""
    return re.sub(r"^(rch|evt|wel|riv|drn|ghb|chd)[ag]$", r"\1", package.package_type)


def given(package: Any) -> list[str]:
    """The names of all the options and data that it has."""
    blocks = package.blocks.values()
    return [name for block in blocks for name, data in block.datasets.items() if data.has_data()]


def periods_given(package: Any) -> list[int]:
    """From 0. An empty block counts, for it ends the stresses before it."""
    headers = package.blocks["period"].block_headers
    return sorted({key for header in headers if isinstance(key := header.get_transient_key(), int)})


class Simulation:
    """Its time steps count from 0, through all periods."""

    def __init__(self, path: Path, name: str | None = None) -> None:
        self.path, self.flopy = path, load(path)
        self.models = {model.name.lower(): model for model in flow_models(self.flopy)}
        if not self.models:
            raise InputError(f"{path} has no groundwater flow model", KEY)
        if name and name.lower() not in self.models:
            raise InputError(unknown("flow model", name, self.models), ("model", "name"))
        self.model = self.models[name.lower() if name else next(iter(self.models))]
        try:
            self.files = self._files()
            self.npf, self.grid = self._one("npf"), Grid.of(self._one("dis", "disv", "disu"))
            self.k: Floats = self.grid.active(self.npf.k.array).astype(float)
            self.convertible = self.grid.active(self.npf.icelltype.array) != 0
            periods = self.flopy.tdis.perioddata.get_data().tolist()
        except InputError:
            raise
        except Exception as error:  # FloPy reads external files only when asked
            raise unreadable(path, error) from None
        growths = [float(factor) ** np.arange(count) for _, count, factor in periods]
        lengths = [row[0] * growth / growth.sum() for row, growth in zip(periods, growths, strict=True)]
        self.times: Floats = np.cumsum(np.concatenate(lengths))
        """At which each step ends."""
        self.periods: Ints = np.repeat(np.arange(len(periods)), [len(growth) for growth in growths])
        self.last_steps: Ints = np.cumsum([len(growth) for growth in growths]) - 1
        self.flows = {
            package.package_name.lower(): package
            for package in self.model.packagelist
            if not package.parent_file and type_of(package) not in WITHOUT_FLOWS
        }
        """The packages that have a budget, by name."""
        if exchanges := self.of_type("gwfgwf"):
            self.flows[EXCHANGES] = exchanges[0]

    def of_type(self, *types: str) -> list[Any]:
        return [package for package in all_packages(self.flopy) if type_of(package) in types]

    def named(self, word: str, key: Key, others: tuple[str, ...] = ()) -> list[str]:
        """The packages of that type or name."""
        known = {name: (type_of(part), part.package_type, name) for name, part in self.flows.items()}
        if found := [name for name, words in known.items() if word.lower() in words]:
            return found
        choices = dict.fromkeys([*others, *(word for words in known.values() for word in words)])
        raise InputError(unknown("package", word, choices), key)

    @cached_property
    def pumped(self) -> list[Ints]:
        """For each period, the cells that have a well and can go dry."""
        found: list[set[int]] = [set() for _ in self.last_steps]
        for package in (part for part in self.flows.values() if part.package_type == "wel"):
            for cells, rows in zip(found, self.lists(package), strict=True):
                if rows is not None:
                    cells.update(self.grid.cells[self.grid.nodes_of(rows["cellid"][rows["q"] != 0])].tolist())
        return [np.array([cell for cell in sorted(cells) if self.convertible[cell]], int) for cells in found]

    def lists(self, package: Any) -> list[Any]:
        """The rows that hold in each period, or None. Periods that share a block share the object."""
        starts, found, rows = periods_given(package), [], None
        for period in range(len(self.last_steps)):
            if period in starts:
                rows = package.stress_period_data.get_data(period)
            found.append(rows if rows is not None and len(rows) else None)
        return found

    def _one(self, *types: str) -> Any:
        if not (found := [package for package in self.model.packagelist if package.package_type in types]):
            raise InputError(f"the model of {self.path} has no {types[0].upper()} package", KEY)
        return found[0]

    def _files(self) -> list[Path]:
        found = []
        for package in all_packages(self.flopy):
            file = Path(package.get_file_path())
            text = file.read_text(errors="replace")
            _check_options(package, file, text)
            opened = (name.strip("'\"").replace("\\", "/") for name in OPENED.findall(text))
            found += [file, *(self.path.parent / name for name in opened)]
        for file in (file for file in found if not file.is_file()):
            raise InputError(f"the model needs {file}, which is not there", KEY)
        return list(dict.fromkeys(Path(os.path.normpath(file)) for file in found))


def _check_options(package: Any, file: Path, text: str) -> None:
    """FloPy passes over an option that it does not know, and would not hand it on to mf6."""
    if "options" not in package.blocks or not (block := OPTIONS.search(text)):
        return
    known = {
        word.removeprefix("name ") for row in package.dfn[1:] for word in row if word.startswith("name ")
    }
    for word in re.findall(r"^[ \t]*([A-Za-z][^\s,]*)", block[1], re.M):
        if word.lower() not in known | {"aux"}:
            cause = f"{file.name} has the option {word}, which FloPy does not know, so it would be lost"
            raise InputError(f"{cause}. Mend it, or upgrade FloPy", KEY)

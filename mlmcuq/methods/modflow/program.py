"""The mf6 program, run on a copy of the model in a folder of its own."""

import csv
import posixpath
import re
import subprocess
import tempfile
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.config.errors import InputError
from mlmcuq.core.models import SampleError
from mlmcuq.installation import find_program
from mlmcuq.methods.modflow.history import Factors, History
from mlmcuq.methods.modflow.reading import (
    EXCHANGES,
    KEY,
    Simulation,
    all_packages,
    load,
    periods_given,
    quietly,
    unreadable,
)

GET_MF6 = "Put mf6 on the PATH: `make install` brings it, as does `conda install -c conda-forge modflow6`"
SCALED = {
    **{"wel": "q", "rch": "recharge", "rcha": "recharge", "evt": "rate", "evta": "rate"},
    **dict.fromkeys(("riv", "drn", "ghb"), "cond"),
}
"""What a multiplier scales in each type of package."""
HEADS, BUDGET = "mlmc-heads.bin", "mlmc-budget.csv"
HEADER = [("step", "<i4"), ("period", "<i4"), ("times", "<f8", 2), ("text", "S16"), ("sizes", "<i4", 3)]
"""Of each layer in MODFLOW's binary arrays."""
WRITTEN = re.compile(r"""(\bfileout[ \t]+|^[ \t]*list[ \t]+)("[^"\n]+"|'[^'\n]+'|\S+)""", re.I | re.M)
READ = re.compile(r"""(\bfilein[ \t]+)("[^"\n]+"|'[^'\n]+'|\S+)""", re.I)


class Copy:
    """The model with all its files in one folder. Whatever paths it had, mf6 then writes only there."""

    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self.simulation, self.folder, self.flopy = simulation, folder, load(simulation.path)
        self.model = self.flopy.get_model(simulation.model.name)
        self._applied: dict[str, Floats] = {}
        try:
            with quietly():
                self.flopy.set_all_data_internal(check_data=False)
        except Exception as error:
            raise unreadable(simulation.path, error) from None
        taken = {"mfsim.nam"}
        self._renamed: dict[str, str] = {}
        for package in all_packages(self.flopy)[1:]:
            name = re.sub(r"\s", "_", _base_name(package.filename))
            name = f"{len(taken)}-{name}" if name.lower() in taken else name
            taken.add(name.lower())
            if name != package.filename:
                self._renamed[_plain(package.filename)] = name
                self._rename(package, name)
        self.flopy.set_sim_path(folder)
        settings = self.flopy.simulation_data
        settings.float_precision, settings.float_characters = 16, 24
        settings.set_sci_note_upper_thres(0)
        npf = self.model.get_package("npf")
        ratios = {"k": False, "k22": npf.k22overk.get_data(), "k33": npf.k33overk.get_data()}
        self._conductivities = {
            name: np.ravel(getattr(npf, name).array).astype(float)
            for name, ratio in ratios.items()
            if getattr(npf, name).has_data() and not ratio
        }

    def write(self) -> None:
        """All but the conductivities, which `realise` puts in binary files."""
        for package in all_packages(self.flopy):
            if Path(package.get_file_path()).resolve().parent != self.folder.resolve():
                raise InputError(f"{package.filename} cannot be copied: put it beside mfsim.nam", KEY)
        npf = self.model.get_package("npf")
        with quietly():
            for name in self._conductivities:
                getattr(npf, name).set_data(1.0)
            self.flopy.write_simulation(silent=True)
        for package in all_packages(self.flopy):
            self._mend_paths(package)
        file = Path(npf.get_file_path())
        arrays = rf"^[ \t]*({'|'.join(self._conductivities)})\b.*\n(?:[ \t]*constant\b.*\n)+"
        opened = r"  \1\n    OPEN/CLOSE mlmc-\1.bin (BINARY)\n"
        text, count = re.subn(arrays, opened, file.read_text(), flags=re.I | re.M)
        assert count == len(self._conductivities)
        file.write_text(text)

    def realise(self, factors: Factors, row: int) -> None:
        block, lane = divmod(row, LANES)
        grid = self.simulation.grid

        def on_nodes(values: Floats) -> Floats:
            found = np.ones(grid.domain.size)
            found[grid.nodes] = values[block, :, lane]
            return found

        header = np.array([(1, 1, (0, 0), b"K".rjust(16), (grid.domain.size, 1, 1))], HEADER).tobytes()
        for name, values in self._conductivities.items():
            (self.folder / f"mlmc-{name}.bin").write_bytes(header + (values * on_nodes(factors.k)).tobytes())
        for name in {*factors.packages, *self._applied}:
            factor = (
                on_nodes(factors.packages[name]) if name in factors.packages else np.ones(grid.domain.size)
            )
            if not np.array_equal(factor, self._applied.get(name, ())):
                self._scale(name, factor)
                self._applied[name] = factor

    def _scale(self, name: str, factor: Floats) -> None:
        original, package, grid = (
            self.simulation.flows[name],
            self.model.get_package(name),
            self.simulation.grid,
        )
        column, layers = SCALED[original.package_type], np.zeros(grid.columns, int)
        with quietly():
            for period in periods_given(original):
                if original.package_type in ("rcha", "evta"):
                    chosen = (original.irch if column == "recharge" else original.ievt).get_data(period)
                    layers = layers if chosen is None else np.ravel(chosen)
                    if (rates := getattr(original, column).get_data(period, apply_mult=True)) is not None:
                        scales = factor[layers * grid.columns + np.arange(grid.columns)].reshape(rates.shape)
                        getattr(package, column).set_record({period: {"data": rates * scales, "factor": 1.0}})
                elif (rows := original.stress_period_data.get_data(period)) is not None and len(rows):
                    # FloPy keeps a column as integers if the file has no decimal point in it.
                    rows = rows.astype(
                        [(n, float if n == column else rows.dtype[n]) for n in rows.dtype.names]
                    )
                    rows[column] = rows[column] * factor[grid.nodes_of(rows["cellid"])]
                    package.stress_period_data.set_data({period: rows})
            package.write()
        self._mend_paths(package)

    def _mend_paths(self, package: Any) -> None:
        """Output stays in the folder. Input that is not a package is read from where it is."""
        copied = {part.filename for part in all_packages(self.flopy)}

        def written(found: re.Match[str]) -> str:
            return found[1] + _base_name(found[2]).replace(" ", "_")

        def read(found: re.Match[str]) -> str:
            name = self._renamed.get(_plain(found[2]), _plain(found[2]))
            there = self.simulation.path.parent.absolute() / name
            return found[1] + (f"'{there}'" if name not in copied and there.is_file() else name)

        file = Path(package.get_file_path())
        file.write_text(READ.sub(read, WRITTEN.sub(written, file.read_text())))

    def _rename(self, package: Any, name: str) -> None:
        for model in map(self.flopy.get_model, self.flopy.model_names):
            if package is model.name_file:
                models = self.flopy.name_file.models.get_data()
                models["mfname"][[given.lower() == model.name.lower() for given in models["mname"]]] = name
                self.flopy.name_file.models.set_data(models)
                model.model_nam_file = name
        with quietly():
            package.filename = name


class Program:
    """A solver that takes one sample at a time."""

    def __init__(self, simulation: Simulation, steps: Collection[int], closure: float | None = None) -> None:
        """With a `closure`, that replaces the model's own tolerances."""
        self.simulation, self.steps, self._closure = simulation, steps, closure

    @cached_property
    def _copy(self) -> Copy:
        import flopy

        self._folder = tempfile.TemporaryDirectory(prefix="mlmc-mf6-")
        copy = Copy(self.simulation, Path(self._folder.name))
        with quietly():
            copy.flopy.name_file.continue_.set_data(True)
            for package in [part for part in copy.model.packagelist if part.package_type == "oc"]:
                copy.model.remove_package(package)
            flopy.mf6.ModflowGwfoc(
                copy.model,
                filename="mlmc.oc",
                head_filerecord=HEADS,
                budgetcsv_filerecord=BUDGET,
                saverecord=dict(enumerate(self._saved())),
            )
            for solver in (part for part in copy.flopy.sim_package_list if part.package_type == "ims"):
                if self._closure:
                    solver.outer_dvclose, solver.inner_dvclose = self._closure, self._closure / 100
                    solver.outer_maximum = solver.inner_maximum = 500
        copy.write()
        return copy

    def __call__(self, factors: Factors, wanted: slice) -> History:
        blocks, cells, _ = factors.k.shape
        history = History(
            {step: np.zeros((blocks, cells, LANES)) for step in self.steps},
            {step: np.zeros((blocks, len(self.simulation.flows), LANES)) for step in self.steps},
            np.ones((blocks, LANES), bool),
            np.full((blocks, LANES), np.inf),
        )
        for row in range(blocks * LANES)[wanted]:
            self.solve(factors, row, history, row - wanted.start)
        return history

    def solve(self, factors: Factors, row: int, history: History, place: int) -> None:
        """Writes that sample's part of the history. An error names it by its `place` among those wanted."""
        if not (program := find_program("mf6")):
            raise SampleError(f"only mf6 can solve it as MODFLOW does. {GET_MF6}", place)
        simulation, folder, (block, lane) = self.simulation, self._copy.folder, divmod(row, LANES)
        self._copy.realise(factors, row)
        run = subprocess.run(
            [program], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
        said = " ".join((run.stdout + run.stderr).split())
        if run.returncode or "normal termination" not in said.lower():
            raise SampleError(
                f"mf6 stopped: {said.partition('ERROR REPORT:')[2][:600] or said[-600:]}", place
            )
        history.converged[block, lane] = "convergence failure" not in said.lower()

        grid, clearance = simulation.grid, np.inf
        layers = np.fromfile(folder / HEADS, [*HEADER, ("heads", "<f8", grid.columns)]).reshape(
            -1, grid.layers
        )
        budgets = self._budgets(folder / BUDGET)
        for index, record in enumerate(layers):
            period, heads = record["period"][0] - 1, grid.active(record["heads"])
            step = simulation.last_steps[period]
            if index + 1 < len(layers) and layers[index + 1]["period"][0] == period + 1:
                step = np.searchsorted(simulation.periods, period) + record["step"][0] - 1
            else:
                heights = (heads - grid.active(grid.bottom))[simulation.pumped[period]]
                clearance = min(clearance, max(heights.min(initial=np.inf), 0))
            if step in self.steps:
                history.heads[step][block, :, lane] = np.where(np.abs(heads) < 1e29, heads, np.nan)
                # Periods of no length share a time, so only adaptive steps are found by theirs.
                adaptive = len(budgets) != len(simulation.times) or simulation.of_type("ats")
                at = np.abs(budgets[:, 0] - record["times"][0, 1]).argmin() if adaptive else step
                history.inflows[step][block, :, lane] = budgets[at, 1:]
        history.clearance[block, lane] = clearance

    def _saved(self) -> Iterator[list[tuple[Any, ...]]]:
        """For each period."""
        simulation = self.simulation
        for period, last in enumerate(simulation.last_steps):
            first = int(np.searchsorted(simulation.periods, period))
            inner = (step - first + 1 for step in sorted(self.steps) if first <= step < last)
            yield [("head", "last"), *(("head", "steps", step) for step in inner)]

    def _budgets(self, file: Path) -> Floats:
        """(steps, 1 + packages): the time, and the net inflows."""
        headings, *rows = csv.reader(file.read_text().splitlines())
        names, types = (
            list(self.simulation.flows),
            [part.package_type for part in self.simulation.flows.values()],
        )
        signs = np.zeros((len(headings), 1 + len(names)))
        signs[0, 0] = 1
        for column, heading in enumerate(headings):
            if term := re.fullmatch(r"(\w+)[^(]*\((.*)\)_(in|out)", heading.strip().lower()):
                name = term[2] if term[2] in names else EXCHANGES
                package = types.index(term[1]) if term[1] in ("sto", "csub") else names.index(name)
                signs[column, 1 + package] = 1 if term[3] == "in" else -1
        # Fortran leaves the E out of an exponent of three digits.
        table = [
            [float(re.sub(r"(\d)([-+]\d{3})$", r"\1e\2", entry.strip())) for entry in row] for row in rows
        ]
        return np.where(signs.any(axis=1), table, 0) @ signs


def _plain(path: Any) -> str:
    return posixpath.normpath(str(path).strip("'\"").replace("\\", "/"))


def _base_name(path: Any) -> str:
    return posixpath.basename(_plain(path))

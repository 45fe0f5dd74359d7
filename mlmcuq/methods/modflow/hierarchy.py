"""A MODFLOW model's levels. The finest is the model itself, so the estimate has no bias."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from mlmcuq.arrays import LANES
from mlmcuq.config.errors import InputError, Key
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.hierarchy import Hierarchy, LevelInfo, View
from mlmcuq.core.models import Inputs, SampleError, Shown
from mlmcuq.core.origin import Origin
from mlmcuq.core.parameters import PARAMETERS
from mlmcuq.estimators.goal import Ladder
from mlmcuq.installation import find_program
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import position
from mlmcuq.methods.modflow import fields, trials
from mlmcuq.methods.modflow.ladder import FIELD_COARSENINGS, Rung, Rungs
from mlmcuq.methods.modflow.landmarks import landmarks
from mlmcuq.methods.modflow.model import ModflowModel
from mlmcuq.methods.modflow.observing import Observing
from mlmcuq.methods.modflow.program import Copy
from mlmcuq.methods.modflow.reading import KEY
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.report.document import Document, Table
from mlmcuq.simulation.noise import Noise
from mlmcuq.simulation.pipeline import BuiltLevel, Coupling, Pipeline
from mlmcuq.store.landmarks import Landmark

PILOT_STREAM, PILOT_SECONDS, MOST_LEVELS = 2**31, 2.0, 4
"""The pilot's noise is its own, and the same for every seed, so its choice biases nothing."""
FEWEST_PER_RANGE = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class ModflowHierarchy(Hierarchy):
    from_finest: ClassVar[bool] = True
    levels: Sequence[Rung]
    rungs: Rungs
    grids: Sequence[Level]
    source: Origin
    why_mf6: str = ""
    """Why the finest level is left to mf6, if it is."""
    compared: bool = False
    iterations: Mapping[Rung, float] | None = None

    def proposing(self, why_mf6: str) -> Self:
        """With all the levels that it may use."""
        config, theta = self.config, self.inputs["theta"]
        gridded = theta.cost(self.grids[0]).seconds > theta.cost(self.grids[1]).seconds
        candidates = self.rungs.candidates(bool(why_mf6), gridded and fields.has_range(theta.facts))
        count = 1 if config.estimator.finest_only else config.fixed_levels or (None if self.random else 1)
        found = [next(candidates)] if count == 1 else list(candidates)
        if count and count > len(found):
            key = ("levels", "count") if config.levels.count else ("estimator", "samples")
            raise InputError(f"asks for {count} levels, but this model has {len(found)} at most", key)
        levels, choosing = found[:count][::-1], not count and len(found) > 1
        return replace(self, levels=levels, required=len(levels), choosing=choosing, why_mf6=why_mf6)

    @property
    def origin(self) -> Origin:
        return self.source

    @property
    def names(self) -> list[str]:
        return list(self.config.quantities)

    @property
    def identity(self) -> Mapping[str, Any]:
        counts = {"count": self.config.fixed_levels, "most": self.config.levels.max}
        return {key: value for part in self.inputs.values() for key, value in part.identity.items()} | counts

    @property
    def landmarks(self) -> list[Landmark]:
        return list(landmarks(self.rungs.study.simulation, self.config.quantities, self.inputs.values()))

    @property
    def time_unit(self) -> str | None:
        unit = str(self.rungs.study.simulation.flopy.tdis.time_units.get_data()).lower()
        return unit if unit in ("seconds", "minutes", "hours", "days", "years") else None

    @property
    def notes(self) -> list[str]:
        if self.why_mf6:
            note = f"The mf6 program solves the model, because {self.why_mf6}."
        elif self.compared:
            note = "Our own solver was compared with mf6 on one sample, and agrees."
        elif find_program("mf6"):
            note = "Our own solver takes the model. A run first compares it with mf6 on one sample."
        else:
            note = "Our own solver takes the model. There is no mf6 on the PATH to compare it with."
        uncounted = [
            f"The estimator {self.config.estimator.kind} does not count the samples in which cells go dry."
        ]
        others = [note for part in self.inputs.values() for note in part.notes]
        if len(self.rungs.study.simulation.models) > 1:
            others.append("Only the flow model that model.name names is varied. The others stay as they are.")
        return [note, *uncounted * (not self.rungs.study.counts_failures), *others]

    @property
    def warnings(self) -> list[str]:
        found = [warning for part in self.inputs.values() for warning in part.warnings]
        theta = self.inputs["theta"]
        if (
            fields.has_range(theta.facts)
            and (cells := theta.cells_per_range(self.grids[0])) < FEWEST_PER_RANGE
        ):
            found.append(
                f"The range is so short beside the model that the field's grid has {cells:.1f} cells in a "
                "range. Neighbouring cells are then not correlated as was asked, and no error bar shows it."
            )
        return found

    def cost(self, index: int, ranks: int = 1) -> Cost:
        rung = self.levels[index]
        field = self.inputs["theta"].cost(self.grids[rung.field])
        return self.rungs.cost(rung, (self.iterations or {}).get(rung)) + field

    def expected_rate(self, index: int) -> float:
        return math.nan

    def ladder(self, count: int) -> Ladder:
        return replace(super().ladder(count), adaptive=False, exact=True)

    def overview(self, ranks: int, memory: float) -> Document:
        simulation, mesh = self.rungs.study.simulation, self.grids[0].mesh
        grid, rows = simulation.grid, []
        for index, rung in enumerate(self.levels):
            use = "if it pays" if self.choosing and index < len(self.levels) - 1 else "always"
            field = "as on the finest" if not rung.field else f"{FIELD_COARSENINGS[rung.field]} times coarser"
            rows.append([str(index), f"{rung.cells:,}", field, "mf6" if rung.by_mf6 else "ours", use])
        packages = [[name, part.package_type, part.filename] for name, part in simulation.flows.items()]
        return [
            f"MODFLOW model: {len(grid.nodes):,} active cells of a {grid.kind.upper()} grid of "
            f"{' × '.join(map(str, grid.shape))}, "
            f"from {position(mesh.bounds[0])} to {position(mesh.bounds[1])}. "
            f"Stress periods: {len(simulation.last_steps):,}. Time steps: {len(simulation.times):,}.",
            Table("Packages", ["name", "type", "file"], packages),
            Table(
                "Regions",
                ["name", "cells"],
                [[name, f"{len(cells):,}"] for name, cells in mesh.regions.items()],
            ),
            Table("Levels", ["level", "cells", "field's grid", "solver", "used"], rows),
            *(line for part in self.inputs.values() for line in part.lines),
        ]

    def settle(self, world: RankGroup, memory: float) -> Self:
        found: Any = world.run(lambda: None if world.rank else self._tried())
        why_mf6, compared, levels, iterations = world.allgather(found)[0]
        summary = " ".join(f"{rung.cells}/{rung.field}{'/mf6' * rung.by_mf6}" for rung in levels)
        return replace(
            self,
            levels=levels,
            required=len(levels),
            choosing=False,
            rungs=self.rungs if why_mf6 == self.why_mf6 else self.rungs.distrusted(),
            why_mf6=why_mf6,
            compared=compared,
            iterations=iterations,
            hashes={"levels of the MODFLOW model": summary},
        )

    def build(self, index: int, group: RankGroup, watch: Stopwatch) -> BuiltLevel:
        model = self.rungs.model(self.levels[index])
        watch.ended("model")
        return BuiltLevel(model, self._fields(self.levels[index], model.central, watch))

    def couple(
        self, index: int, built: Sequence[BuiltLevel], group: RankGroup, probed: bool = False
    ) -> Pipeline:
        return Pipeline(self.inputs, built, self.config.quantities, group, probed)

    def describe(self, index: int, built: Sequence[BuiltLevel], group: RankGroup) -> LevelInfo:
        model, study = built[0].model, self.rungs.study
        vertices = study.plan_view.vertices(study.maps, not index) if study.maps else None
        return LevelInfo(model.solver, model.cells, model.dofs, vertices, (), list(model.budget))

    def observing(self, drawdowns: bool, key: Key) -> Observing:
        return Observing(self.rungs.study.simulation, drawdowns, key)

    def view(self, index: int, most_cells: int) -> View | None:
        """K of the highest active cells, which takes no solve."""
        study, built = self.rungs.study, self.build(index, SERIAL, Stopwatch())
        model, cells = built.model, study.plan_view.cells(None)[study.plan_view.owners]
        assert isinstance(model, ModflowModel)

        def viewer(inputs: Inputs) -> Iterator[Shown]:
            factors = model.factors(inputs, slice(0, LANES)).k[0, model.owners[cells]]
            for factor in factors.T:
                yield study.plan_view.mesh, {}, {"coefficient": study.simulation.k[cells] * factor}

        return View(viewer, built.fields) if self.rungs.grid.kind != "disu" else None

    def write_realisations(self, folders: Sequence[Path]) -> Iterator[Path]:
        """Each as a model of its own. They are the samples of a run on the finest level alone."""
        study, cells = self.rungs.study, self.rungs.owners(0)
        coupling = Coupling(self.inputs, [self._fields(self.levels[-1], cells, Stopwatch())])
        for sample, folder in enumerate(folders):
            block, lane = divmod(sample, LANES)
            (inputs,) = coupling(Noise(self.config.seed, 0).draw(0, block, 1, coupling.samplers), Stopwatch())
            folder.mkdir(parents=True, exist_ok=True)
            copy = Copy(study.simulation, folder.absolute())
            copy.write()
            copy.realise(
                study.factors(inputs["theta"], inputs.get(PARAMETERS), cells, slice(lane, lane + 1)), lane
            )
            yield folder / "mfsim.nam"

    def _fields(self, rung: Rung, cells: Any, watch: Stopwatch) -> dict[str, Any]:
        level = self.grids[rung.field]
        sites = fields.sites_of(self.rungs.grid, level.mesh, cells)
        found = {name: part.at(level, sites, watch) for name, part in self.inputs.items()}
        watch.ended("sampler")
        return found

    def _tried(self) -> tuple[str, bool, Sequence[Rung], dict[Rung, float]]:
        plan, compared = self, not self.why_mf6 and bool(find_program("mf6"))
        try:
            if compared and (difference := self._difference()):
                plan = replace(self, rungs=self.rungs.distrusted())
                plan = plan.proposing(f"on one sample that both solved, {difference}")
            levels, iterations = plan._piloted() if plan.choosing else (plan.levels, {})
        except SampleError as error:
            raise InputError(f"a trial sample failed: {error.cause}", error.key or KEY) from None
        return plan.why_mf6, compared, levels, iterations

    def _difference(self) -> str:
        built = self.build(len(self.levels) - 1, SERIAL, Stopwatch())
        assert isinstance(built.model, ModflowModel)
        factors = built.model.factors(next(self._trial_inputs([built], 1))[0], slice(0, LANES))
        return trials.disagreement(self.rungs.study.simulation, self.rungs.flow(0), factors)

    def _piloted(self) -> tuple[list[Rung], dict[Rung, float]]:
        rungs = self.levels[::-1]
        built: list[Any] = [self.build(index, SERIAL, Stopwatch()) for index in reversed(range(len(rungs)))]
        blocks = int(np.clip(PILOT_SECONDS / LANES / self.cost(len(rungs) - 1).seconds, 1, 8))
        solved = [
            [
                level.model.solved(part, slice(0, LANES), Stopwatch())
                for level, part in zip(built, inputs, strict=True)
            ]
            for inputs in self._trial_inputs(built, blocks)
        ]
        values = np.concatenate([[outputs.values for outputs, _ in block] for block in solved], axis=1)
        counts = np.mean([[history.iterations for _, history in block] for block in solved], axis=0) / LANES
        iterations = dict(zip(rungs, counts.tolist(), strict=True))
        seconds = [
            replace(self, iterations=iterations).cost(-1 - index).seconds for index in range(len(rungs))
        ]
        if trials.may_go_dry(np.concatenate([block[0][1].clearance for block in solved])):
            values = values[: sum(not rung.depth for rung in rungs) if self.rungs.exact else 1]
        chosen = trials.levels_that_pay(values, seconds, self.config.levels.max or MOST_LEVELS)
        return [rungs[index] for index in chosen[::-1]], iterations

    def _trial_inputs(self, built: Sequence[BuiltLevel], blocks: int) -> Iterator[list[Inputs]]:
        coupling = Coupling(self.inputs, [level.fields for level in built])
        for block in range(blocks):
            yield coupling(Noise(0, PILOT_STREAM).draw(0, block, 1, coupling.samplers), Stopwatch())

"""All that is settled and checked before any chain starts. It needs neither Firedrake nor MPI."""

import itertools
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.quantities import Point
from mlmcuq.flow import places
from mlmcuq.flow.data import position
from mlmcuq.levels.meshes import input_path
from mlmcuq.report.document import Document, Table, number
from mlmcuq.strategies.chains.measurements import Measurement, read_measurements
from mlmcuq.strategies.chains.rounds import ChainJob
from mlmcuq.strategies.chains.state import Problem
from mlmcuq.strategies.chains.tuning import Choices
from mlmcuq.study.plan import Plan, located, plan_of

CHAINS, PATIENCE = 32, 20_000
KEY: Key = ("estimator", "observations")


class Posterior:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.estimator = plan, plan.config.estimator
        assert self.estimator.observations
        self._given, self.chains = self.estimator.observations, self.estimator.chains or CHAINS
        self.file: Path | None = None
        with located(plan.document):
            self._check_levels()
            self.measurements = self._read()
            self._check_points()

    def observing(self) -> Plan:
        """The plan with a quantity for each observation, after its own, and no rank sharing a solve."""
        config, quantities = self.plan.config, dict(self.plan.config.quantities)
        for own in self.measurements:
            name = f"the observation in row {own.row}"
            while name in quantities:
                name += "'"
            quantities[name] = Point(at=list(own.point))
        parallel = config.parallel.model_copy(update={"group_size": [1]})
        return plan_of(
            config.model_copy(update={"quantities": quantities, "parallel": parallel}), self.plan.document
        )

    @property
    def problem(self) -> Problem:
        values, noise_sd = np.array([(own.value, own.noise_sd) for own in self.measurements]).T
        walk = self.estimator.proposal == "random_walk"
        return Problem(self.plan.config.seed, len(self.plan.names), values, noise_sd, walk)

    @property
    def choices(self) -> Choices:
        """A list of samples, the paper's M_l, says how many states of each subchain count."""
        estimator = self.estimator
        counts = [math.ceil(count / self.chains) for count in estimator.samples or []]
        lengths = [2 * math.ceil(coarse / fine) - 1 for coarse, fine in itertools.pairwise(counts)]
        return Choices(estimator.step, estimator.widths, estimator.subchains or lengths or None)

    @property
    def identity(self) -> dict[str, Any]:
        """All that decides the chains' steps. Observations count by their numbers, wherever they stand."""
        rows = enumerate(self.measurements, start=1)
        return {
            "kind": "mlmcmc",
            "observations": {str(index): [*own.point, own.value, own.noise_sd] for index, own in rows},
            "proposal": self.estimator.proposal or "pcn",
            "chains": self.chains,
            "burn_in": self.estimator.burn_in,
            "levels": self.plan.config.fixed_levels,
            **vars(self.choices),
        }

    def job(self, built: Plan, memory: float) -> ChainJob:
        """`built` is the observing plan, once its levels are settled."""
        job, estimator = replace(built.job(1, memory), goal=self.plan.goal), self.estimator
        job = replace(
            job,
            ladder=replace(job.ladder, limit=job.ladder.limit.replace(", and the samples are reused", "")),
        )
        seconds = [built.half_seconds(index) for index in range(len(job.sizes))]
        patience = estimator.patience or PATIENCE
        return ChainJob(job, self.problem, self.choices, seconds, self.chains, estimator.burn_in, patience)

    def overview(self) -> Document:
        ranks, proposal = self.chains // LANES, self.estimator.proposal or "pcn"
        columns = ["row", "point", "value", "noise_sd"]
        rows = [
            [str(own.row), position(np.array(own.point)), number(own.value, 10), number(own.noise_sd, 10)]
            for own in self.measurements
        ]
        return [
            Table(f"Observations{f' in {self.file}' if self.file else ''}", columns, rows),
            f"{self.chains:,} chains with {proposal} proposals keep up to {ranks:,} ranks busy.",
        ]

    def _check_levels(self) -> None:
        plan, config, estimator = self.plan, self.plan.config, self.estimator
        if config.levels.kind == "meshes":
            cause = (
                "mlmcmc needs nested levels: refine, degree, agglomerate or basis, and not a list of meshes"
            )
            raise InputError(cause, ("levels", "kind"))
        if not plan.random:
            raise InputError("has nothing random for mlmcmc to condition on the observations", ("sampler",))
        if max(config.parallel.group_size or [1]) > 1:
            raise InputError(
                "mlmcmc gives each rank whole chains, so groups must be of 1", ("parallel", "group_size")
            )
        count = config.fixed_levels
        lists = {
            "widths": (estimator.widths, 0),
            "subchains": (estimator.subchains, 1),
            "samples": (estimator.samples, 0),
        }
        for name, (given, fewer) in lists.items():
            if not given or (len(given) == 1 and name != "widths"):
                continue
            if not count:
                raise InputError("a list by level needs levels.count", ("estimator", name))
            if len(given) != count - fewer:
                each = "each level" + " below the finest" * fewer
                cause = f"has {len(given)} numbers, but takes one for {each}, and there are {count} levels"
                raise InputError(cause, ("estimator", name))
        if estimator.samples and (config.levels.max or count) != count:
            raise InputError("with estimator.samples, give count in its place", ("levels", "max"))
        has_field = any(quantity.kind == "field" for quantity in config.quantities.values())
        if has_field and not count and not estimator.budget and config.levels.kind != "agglomerate":
            raise InputError("mlmcmc cannot estimate a field's bias, so give levels.count", ("levels",))

    def _read(self) -> list[Measurement]:
        given = self._given
        if given.file:
            self.file = input_path(given.file, self.plan.document.path.parent)
            try:
                found = read_measurements(self.file, self.plan.levels[-1].meshes.mesh(0).axes, given.decimal)
            except InputError as error:
                raise InputError(error.cause, (*KEY, "file")) from None
        else:
            pairs = enumerate(zip(given.points or [], given.values or [], strict=True), start=1)
            found = [Measurement(row, tuple(point), value, None) for row, (point, value) in pairs]
        if found[0].noise_sd:
            if given.noise_sd:
                raise InputError(f"is a column of {self.file} too; keep one of the two", (*KEY, "noise_sd"))
            return found
        if not given.noise_sd:
            raise InputError(f"is missing, and {self.file} has no column of that name", (*KEY, "noise_sd"))
        widths = given.noise_sd if isinstance(given.noise_sd, list) else [given.noise_sd] * len(found)
        if len(widths) != len(found):
            raise InputError(f"has {len(widths)} numbers for {len(found)} observations", (*KEY, "noise_sd"))
        return [replace(own, noise_sd=width) for own, width in zip(found, widths, strict=True)]

    def _check_points(self) -> None:
        mesh = self.plan.levels[-1].meshes.mesh(0)
        for index, own in enumerate(self.measurements):
            try:
                places.check_quantity(mesh, Point(at=list(own.point)), [], KEY)
            except InputError as error:
                if self.file:
                    raise InputError(f"{self.file}, row {own.row}: {error.cause}", (*KEY, "file")) from None
                raise InputError(f"row {own.row}: {error.cause}", (*KEY, "points", index)) from None

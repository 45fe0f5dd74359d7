"""MODFLOW's standard formulation, with a sample in each lane (Langevin and others, 2017).

The iteration is Picard's from the model's starting heads, as in mf6, because a cell that goes dry in
any iterate stays dry. Each iterate solves for the change of head that removes the residual.
"""

import functools
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Bools, Floats, Ints, Lanes
from mlmcuq.kernels import LaneMatrix, empty
from mlmcuq.methods.modflow.history import Factors, History
from mlmcuq.methods.modflow.network import Heads, Leaks, Network, Rates, Step, Stress
from mlmcuq.solvers.choice import choose_solver
from mlmcuq.solvers.operator import Operator

CLOSURE, ROUGH_CLOSURE = 3e-7, 5e-3
"""The last change of head, as a share of the cells' usual thickness or the heads' range, the lesser."""
ITERATIONS, ROUGH_ITERATIONS = 200, 20
HELD, ANCHOR = 1e10, 1e-14
"""Added to the diagonal, in units of the cell's conductances: where the head is fixed, and everywhere."""
FILM, NOTHING = 0.02, 1e-100
"""The least saturation of a cell that cannot go dry, and that of a dry one."""
INNER_TOLERANCE, ROUGH_INNER_TOLERANCE = 1e-4, 1e-2


class LaneFlow:
    def __init__(self, network: Network, packages: Sequence[str], steps: Collection[int]) -> None:
        """For those packages' budgets, at those steps. If no cell dries, it is rough and stops early."""
        rough = not network.dries
        self.network, self.packages, self.steps = network, list(packages), steps
        size, pairs, faces = network.size, network.pairs, len(network.pairs)
        rows, self.full = np.repeat(np.arange(faces), 2), 1 / network.resistances.sum(axis=1)
        signs = sp.csr_array((np.tile([1.0, -1.0], faces), (rows, pairs.ravel())), shape=(faces, size))
        self.drops, self.gains = LaneMatrix(signs), LaneMatrix(sp.csr_array(-signs.T * self.full))
        # A vertical conductance does not depend on the saturation, so it reads a second copy of the cells.
        sides = (pairs + size * network.vertical[:, None]).ravel()
        shares = (network.resistances * self.full[:, None]).ravel()
        copies = 1 + bool(network.vertical.any())
        self.resistance = LaneMatrix(sp.csr_array((shares, (rows, sides)), shape=(faces, copies * size)))
        self.unit = abs(signs).T @ self.full
        self.unit[self.unit == 0] = self.unit.max() or 1.0
        self.below = np.full(size, -1)
        self.below[pairs[network.vertical, 0]] = pairs[network.vertical, 1]

        # An iterative solver is set up for coefficients of 1, so those stand for a typical matrix.
        self.typical = 1e-6 * self.unit
        for stress in network.stresses[0].values():
            if isinstance(stress, Leaks):
                np.add.at(self.typical, stress.cells, stress.conductances)
            elif isinstance(stress, Heads):
                self.typical[stress.cells] = HELD * self.unit[stress.cells]
        unknowns = np.vstack([pairs, np.column_stack([np.arange(size), np.full(size, -1)])])
        tensors = np.append(self.full, self.typical)[:, None, None, None] * np.array([[1.0, -1], [-1, 1]])
        self.solver = choose_solver(Operator.from_elements(size, unknowns, tensors), 1 + copies, lambda: [])

        stresses = [stress for period in network.stresses for stress in period.values()]
        self.linear = not (
            network.convertible.any()
            or (network.storage and network.storage.converts.any())
            or any(isinstance(stress, Leaks) and np.isfinite(stress.floors).any() for stress in stresses)
        )
        if self.solver.tolerance and (rough or not self.linear):
            self.solver.tolerance = ROUGH_INNER_TOLERANCE if rough and not self.linear else INNER_TOLERANCE
        levels = [stress.heads for stress in stresses if not isinstance(stress, Rates)]
        span = float(np.ptp(np.concatenate([network.start[np.abs(network.start) < 1e29], *levels])))
        self.scale = min(float(np.median(network.top - network.bottom)), span or np.inf)
        self.closure = self.scale * (ROUGH_CLOSURE if rough else CLOSURE)
        self.limit = ROUGH_ITERATIONS if rough else ITERATIONS
        self.scatter, self.start = functools.cache(self._scatter), network.start
        if rough and not network.steps[0].length:  # no cell goes dry, so the first guess is free to choose
            with np.errstate(all="ignore"):
                self.start = _Run(self, Factors(np.ones((1, size, LANES)), {})).first_heads()

    def __call__(self, factors: Factors, wanted: slice) -> History:
        with np.errstate(all="ignore"):
            return _Run(self, factors).history()

    def _scatter(self, stress: Stress) -> LaneMatrix:
        """From its entries to the cells."""
        count = len(stress.cells)
        entries = np.ones(count), (stress.cells, np.arange(count))
        return LaneMatrix(sp.csr_array(entries, shape=(self.network.size, count)))


class _Run:
    """One batch's way through the time steps."""

    def __init__(self, flow: LaneFlow, factors: Factors) -> None:
        self.flow, self.network, self.factors = flow, flow.network, factors
        blocks, network = len(factors.k), flow.network
        self.heads = empty(blocks, network.size)
        self.heads[:] = flow.start[:, None]
        self.wet = np.ones(self.heads.shape, bool)
        self.any_dry, self.iterations = False, 0
        self.converged = np.ones((blocks, LANES), bool)
        self.bottom, self.thickness = _full(network.bottom), _full(network.top - network.bottom)
        self.confined = np.flatnonzero(~network.convertible)
        self.coefficients = empty(blocks, len(network.pairs) + network.size)
        self.resistivity = np.concatenate([1 / factors.k] * (1 + network.vertical.any()), axis=1)
        self.conductances = 1 / (flow.resistance @ self.resistivity)
        """As shares of those of the model as it is given, when it is full."""

    def first_heads(self) -> Floats:
        self._begin(self.network.steps[0])
        self._iterate()
        return self.heads[0, :, 0] if self.converged.all() else self.network.start

    def history(self) -> History:
        network, heads, inflows = self.network, {}, {}
        clearance = np.full(self.converged.shape, np.inf)
        for step, following in zip(network.steps, [*network.steps[1:], None], strict=True):
            self._begin(step)
            self._iterate()
            if not following or following.period != step.period:
                cells = network.pumped[step.period]
                heights = (self.heads[:, cells] - self.bottom[cells]) * self.wet[:, cells]
                clearance = np.minimum(clearance, heights.min(axis=1, initial=np.inf))
            if step.number in self.flow.steps:
                heads[step.number] = np.where(self.wet, self.heads, np.nan)
                if not network.dries:  # under a film the head would fall without bound
                    floor = np.where(network.convertible, network.bottom, -np.inf)
                    heads[step.number] = np.maximum(self.heads, floor[:, None])
                inflows[step.number] = self._budget()
        return History(heads, inflows, self.converged, clearance, self.iterations)

    def _begin(self, step: Step) -> None:
        self.stresses: Mapping[str, Stress] = self.network.stresses[step.period]
        self.length, self.fixed = step.length, np.zeros(self.network.size, bool)
        for stress in self.stresses.values():
            if isinstance(stress, Heads):
                self.heads[:, stress.cells], self.wet[:, stress.cells] = stress.heads[:, None], True
                self.fixed[stress.cells] = True
        self.stored = self._volumes()[0] if step.length else self.heads[:0]
        self._after_drying()

    def _after_drying(self) -> None:
        """What changes only with the period, or when a cell goes dry."""
        flow = self.flow
        self.free = (self.wet & ~self.fixed[:, None]).astype(float)
        self.held = flow.unit[:, None] * np.where(self.free, ANCHOR, HELD)
        self.loads = {
            name: self._load(name, stress)
            for name, stress in self.stresses.items()
            if isinstance(stress, Rates)
        }
        self.load = sum(self.loads.values(), np.zeros(self.heads.shape))
        if self.any_dry and self.network.vertical.any():
            self.resistivity[:, self.network.size :] = 1 / (self.factors.k * np.where(self.wet, 1, NOTHING))

    def _iterate(self) -> None:
        flow, faces = self.flow, len(self.network.pairs)
        going = np.ones(self.converged.shape, bool)
        for _ in range(flow.limit):
            if len(self.confined) < self.network.size:
                self._convert(going)
            residual = flow.gains @ (self.conductances * (flow.drops @ self.heads))
            residual += self.load
            diagonal = self.held.copy()
            for name, stress in self.stresses.items():
                if isinstance(stress, Leaks):
                    inflows, slopes = self._leakage(name, stress)
                    residual += flow.scatter(stress) @ inflows
                    diagonal += flow.scatter(stress) @ slopes
            if self.length:
                volumes, capacities = self._volumes()
                residual += (self.stored - volumes) / self.length
                diagonal += capacities / self.length
            residual *= self.free
            residual *= going[:, None]
            self.coefficients[:, :faces] = self.conductances
            np.divide(diagonal, flow.typical[:, None], out=self.coefficients[:, faces:])
            solution = flow.solver.attempt(self.coefficients, residual)
            changes = solution.values
            changes *= self.free
            largest = _largest(changes)
            if (failed := solution.failed | ~np.isfinite(largest)).any():
                changes.swapaxes(1, 2)[failed] = 0
                self.converged &= ~(failed & going)
            self.heads += changes
            self.iterations += int(going.sum())
            going &= ~failed & (largest > flow.closure) & (not flow.linear)
            if not going.any():
                break
        self.converged &= ~going

    def _convert(self, going: Bools) -> None:
        saturation = (self.heads - self.bottom) / self.thickness
        saturation[:, self.confined] = 1
        if self.network.dries and (emptied := (saturation <= 0) & self.wet & going[:, None]).any():
            self.wet &= ~emptied
            self.any_dry = True
            self._after_drying()
        np.clip(saturation, NOTHING if self.network.dries else FILM, 1, out=saturation)
        saturation *= self.factors.k
        np.divide(1, saturation, out=self.resistivity[:, : self.network.size])
        # A lane that has converged keeps its conductances, so that its budget does not depend on the others.
        np.divide(1, self.flow.resistance @ self.resistivity, out=self.conductances, where=going[:, None])

    def _scaled(self, name: str, cells: Ints, values: Floats) -> Lanes:
        factor = self.factors.packages.get(name)
        ones = np.ones((len(self.heads), 1, LANES))
        return np.multiply(values[:, None], ones if factor is None else factor[:, cells], order="C")

    def _load(self, name: str, stress: Rates) -> Lanes:
        load = self.flow.scatter(stress) @ self._scaled(name, stress.cells, stress.rates)
        upper = np.flatnonzero(self.flow.below >= 0)
        while stress.sinking and self.any_dry and (passed := load[:, upper] * ~self.wet[:, upper]).any():
            load[:, upper] -= passed
            load[:, self.flow.below[upper]] += passed
        return load

    def _leakage(self, name: str, stress: Leaks) -> tuple[Lanes, Lanes]:
        """Each entry's inflow, and by how much that falls as the head rises."""
        heads, floors = self.heads.take(stress.cells, axis=1), stress.floors[:, None]
        conductances = self._scaled(name, stress.cells, stress.conductances)
        return conductances * (stress.heads[:, None] - np.maximum(heads, floors)), conductances * (
            heads > floors
        )

    def _volumes(self) -> tuple[Lanes, Lanes]:
        """The water in each cell, up to a constant, and mf6's estimate of how it grows with the head."""
        storage = self.network.storage
        assert storage
        heights, elastic = self.heads - self.bottom, storage.elastic[:, None]
        if not storage.converts.any():
            return elastic * heights, elastic
        share = np.where(storage.converts[:, None], np.clip(heights / self.thickness, 0, 1), 1)
        column, drainable = share * self.thickness, storage.drainable[:, None]
        volumes = elastic * share * (heights - column / 2) + drainable * column
        return volumes, elastic * share + drainable * ((share > 0) & (share < 1))

    def _budget(self) -> Lanes:
        flow, found = self.flow, {name: (load * self.free).sum(axis=1) for name, load in self.loads.items()}
        between_fixed = self.fixed[self.network.pairs].all(axis=1)[:, None]
        gains = flow.gains @ (self.conductances * (flow.drops @ self.heads) * ~between_fixed)
        for name, stress in self.stresses.items():
            if isinstance(stress, Leaks):
                found[name] = (self._leakage(name, stress)[0] * self.free[:, stress.cells]).sum(axis=1)
            elif isinstance(stress, Heads):
                found[name] = -gains[:, stress.cells].sum(axis=1)
        if self.length and (storage := self.network.storage):
            found[storage.name] = ((self.stored - self._volumes()[0]) * self.free).sum(axis=1) / self.length
        inflows = np.zeros((len(self.heads), len(flow.packages), LANES))
        for name, values in found.items():
            inflows[:, flow.packages.index(name)] = values
        return inflows


def _full(values: Floats) -> Floats:
    """(cells, LANES), with which NumPy is several times faster than with one column."""
    return np.repeat(values[:, None], LANES, axis=1)


def _largest(values: Lanes) -> Floats:
    return np.abs(values.swapaxes(1, 2), order="C").max(axis=2)

"""Flow whose matrix follows the head: cut-offs by Newton's method, and the water table by Picard's.

A lane that has converged keeps its answer while the others go on, so a sample depends on no other.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Bools, Floats, Ints, Lanes, Sparse
from mlmcuq.flow.draw import Draw
from mlmcuq.flow.solving.changes import Changes
from mlmcuq.flow.solving.newton import Given, Newton
from mlmcuq.flow.solving.steady import operator_of, solver_of
from mlmcuq.flow.state import State
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import Bed
from mlmcuq.flow.terms.unconfined import Moved
from mlmcuq.kernels import LaneMatrix
from mlmcuq.solvers import Operator
from mlmcuq.solvers.pattern import Pattern

SETTLED = 1e-7
"""The relative change in thickness, and the misplaced share of the exchange, at which it stops."""
MOST_STEPS, PICARD_STEPS = 400, 50
"""In all, and before Newton's method takes a sample over."""


class NonlinearFlow:
    """The weights are those of the system, and then 1 for each spot whose head is above its cut-off."""

    def __init__(self, system: System, refinements: Sequence[Sparse], random: bool) -> None:
        free, leak, table = system.free, system.cut_offs, system.water_table
        self._group, self._points, self._terms = system.group, system.point_count, len(system.term_matrices)
        operator, lift = operator_of(system), -system.action(system.boundary_values).T
        self._loads = {True: system.load.copy(), False: system.load - system.well_load}
        self._spots = len(leak.heads) if leak else 0
        self._leak, self._datum = leak, system.datum
        self._held = bool(system.group.max(len(system.fixed))) or bool(system.term_matrices)
        if leak:
            assert leak.floors is not None
            reading = leak.spots.reading
            operator = _with_spots(operator, reading[:, free], leak.conductances)
            # Each spot gives its most, and where it is connected, less by conductance · (u − floor).
            drops = leak.floors - system.datum - reading @ system.boundary_values
            lift = sp.hstack([lift, reading.T @ sp.diags_array(leak.conductances * drops)])
            for load in self._loads.values():
                load += (leak.conductances * (leak.heads - leak.floors)) @ reading
            self._reading, self._to_free = LaneMatrix(reading), LaneMatrix(reading[:, free].T.tocsr())
            self._counted = np.abs(leak.conductances) * system.domain.piece.owned[leak.spots.cells]
        self._solver = solver_of(system, operator, refinements, random)
        self.name, self._table = self._solver.name, table
        self.advice = "its heads did not settle. " + (
            "If the aquifer dries out over a steep base, use a finer mesh; if wells dry it, pump less"
            if table
            else "Check that the rivers and drains can balance the other rates in every piece of the mesh"
        )
        self._thickness = table.thickness() if table else None
        self._newton = Newton(system, operator) if table and system.group.size == 1 else None
        self._plain_loads = {True: system.load, False: system.load - system.well_load}
        self._lift, self._free = LaneMatrix(sp.csr_array(lift)[free]), free
        self._boundary_values = system.boundary_values[:, None]
        self._changes = {wells: Changes(system, wells) for wells in (True, False)}

    def state(self, factor: Lanes, draw: Draw | None = None, wells: bool = True) -> State:
        weights, solution = kernels.empty(len(factor), self._points + self._terms), self._nodes(len(factor))
        failed, iterations = np.zeros((len(factor), LANES), dtype=bool), 0
        for block in range(len(factor)):
            part = draw.block(block) if draw else None
            failed[block], count = self._iterate(factor[block], weights[block], solution[block], part, wells)
            iterations += count
        solution[np.broadcast_to(failed[:, None], solution.shape)] = np.nan
        table = self._table
        state = State(
            factor,
            weights,
            solution,
            failed,
            iterations,
            thickness=weights[:, : self._points] / factor if table else None,
            floors=table.floors[:, None] + table.moved(draw).bottom if table else None,
            rates=draw.rates if draw else None,
            draw=draw,
        )
        return replace(state, find_drawdown=lambda: self.state(factor, draw, wells=False).heads - state.heads)

    def _nodes(self, blocks: int) -> Lanes:
        values = kernels.empty(blocks, len(self._boundary_values))
        values[:] = self._boundary_values
        return values

    def _iterate(
        self, factor: Floats, kept: Floats, answer: Floats, draw: Draw | None, wells: bool
    ) -> tuple[Bools, int]:
        """For one block. It writes each lane's weights and solution at the step when that lane settles."""
        table, points, group = self._table, self._points, self._group
        weights, values = kernels.empty(1, len(kept) + self._spots), self._nodes(1)
        weights[:], load = 1, self._loads[wells][self._free, None]
        going, failed, iterations = np.ones(LANES, dtype=bool), np.zeros(LANES, dtype=bool), 0
        thickness = np.tile(table.first_guess[:, None], LANES) if table else np.ones((1, 1))
        damped, kept[:] = Damping(), np.nan
        changes, connected = self._changes[wells], np.ones((self._spots, LANES), dtype=bool)
        bed, by_weight = self._leak.bed(draw) if self._leak else None, None
        moved = table.moved(draw) if table else Moved()
        if draw:
            changes.add_to_heads(values, draw)
            weights[:, points : len(kept)] = 1 if draw.term_weights is None else draw.term_weights
            if bed:
                supplied, by_weight = self._bed_changes(bed, values)
                load = load + supplied
        for _ in range(PICARD_STEPS if self._newton else MOST_STEPS):
            weights[0, :points] = factor * thickness
            if bed:
                weights[:, len(kept) :] = connected * bed.scale
            loads = self._lift @ weights
            loads += load
            if draw:
                changes.add_to_right_side(loads, weights, draw)
            if by_weight is not None:
                loads += self._to_free @ (weights[:, len(kept) :] * by_weight)
            loads *= going
            solution = self._solver.solve(weights, loads)
            values[:, self._free] = np.nan_to_num(solution.values)
            iterations, failed = iterations + solution.iterations, failed | (going & solution.failed[0])
            error = self._reconnect(values, connected, bed) if bed else np.zeros(LANES)
            if table and self._thickness:
                found = self._thickness(values, moved)[0]
                error = np.maximum(
                    error, group.max(np.abs(found - thickness).max(axis=0)) / group.max(found.max(axis=0))
                )
            settled = going & (error <= SETTLED)
            kept[:, settled], answer[:, settled] = weights[0, : len(kept)][:, settled], values[0][:, settled]
            if not (going := going & ~settled & ~failed).any():
                break
            if table:
                thickness = thickness * np.exp(damped(np.log(found / thickness)) * going)
            connected[:, ~going] = True
        found_by = {}  # with no random input the lanes are alike
        for lane in np.flatnonzero(going).tolist() if self._newton else ():
            sample = factor[:, lane].tobytes() + (draw.values[0, :, lane].tobytes() if draw else b"")
            if sample not in found_by and self._newton:
                load = _lane(changes.load(self._plain_loads[wells], draw, 1), lane)
                levels = Bed(*(_lane(part, lane) for part in bed)) if bed else None
                raised = Moved(*(np.ravel(part)[lane % np.size(part)] for part in moved))
                given = Given(factor[:, lane], weights[0, points : len(kept), lane], load, levels, raised)
                found_by[sample] = self._newton(given, values[0, :, lane])
            if result := found_by[sample]:
                kept[:, lane], answer[:, lane], going[lane] = *result, False
        return failed | going, iterations

    def _bed_changes(self, bed: Bed, values: Lanes) -> tuple[Lanes, Lanes]:
        """What parameters add to the load, and to each spot's inflow for each unit of its weight."""
        assert self._leak
        median, conductances = self._leak.bed(None), self._leak.conductances[:, None]
        most = bed.scale * (bed.heads - bed.floors) - (median.heads - median.floors)
        drops = bed.floors - median.floors - self._reading @ (values - self._boundary_values)
        return self._to_free @ (conductances * most * np.ones(LANES)), conductances * drops

    def _reconnect(self, values: Lanes, connected: Bools, bed: Bed) -> Floats:
        """Switches the spots. Returns the flow that was on the wrong side of a cut-off, as a share of all."""
        group, heads = self._group, (self._reading @ values)[0]
        stages, floors, scale = bed.heads[0] - self._datum, bed.floors[0] - self._datum, bed.scale[0]
        above = heads > floors
        wrong = group.sum(self._total(np.abs(heads - floors) * (above != connected), scale))
        total = group.sum(self._total(np.abs(stages - np.maximum(heads, floors)), scale))
        # At rest on a cut-off, rounding alone moves a spot from side to side.
        noise = 1e-13 * group.sum(self._total(np.abs(heads) + np.abs(floors), scale))
        connected[:] = above if self._held else above | (group.sum(self._total(1.0 * above, scale)) == 0)
        return np.where(wrong <= noise, 0, wrong / np.maximum(total, 1e-300))

    def _total(self, values: Floats, scale: Floats) -> Floats:
        return np.einsum("s,sl->l", self._counted, values if scale.size == 1 else values * scale)


def _lane(values: Lanes, lane: int) -> Floats:
    """Of one block, whose lanes may share their values."""
    return values[0, :, lane % values.shape[-1]]


class Damping:
    """Picard's steps in the logarithm of the thickness, shortened wherever they swing to and fro.

    A whole step overshoots, since half the thickness doubles the drop in head.
    """

    def __init__(self) -> None:
        self._shares: Floats | float = 0.7
        self._last: Floats | float = 0.0

    def __call__(self, step: Floats) -> Floats:
        shorter = np.where(np.abs(step) > 0.5 * np.abs(self._last), 0.6, 1) * self._shares
        self._shares = np.where(step * self._last < 0, shorter, np.minimum(1.2 * self._shares, 0.8))
        self._last = step
        return self._shares * step.clip(-2, 2)


def _with_spots(operator: Operator, reading: Sparse, conductances: Floats) -> Operator:
    """With one more coefficient for each row b of `reading`, which multiplies conductance · b bᵀ."""
    entries = reading.tocoo()
    by_spot = sp.csr_array(
        (entries.data, (entries.row, np.arange(entries.nnz))), (len(conductances), entries.nnz)
    )
    pairs = (by_spot.T @ by_spot).tocoo()
    lower = entries.col[pairs.row] >= entries.col[pairs.col]
    rows, columns, spots = (
        entries.col[pairs.row[lower]],
        entries.col[pairs.col[lower]],
        entries.row[pairs.row[lower]],
    )
    old, size = operator.pattern, operator.size
    pattern = Pattern.of(old.matrix(np.ones(old.entries)) + abs(reading).T @ abs(reading))
    codes = pattern.rows.astype(np.int64) * size + pattern.columns

    def places(rows: Ints, columns: Ints) -> Ints:
        return np.searchsorted(codes, rows.astype(np.int64) * size + columns)

    moved = sp.eye_array(pattern.entries, format="csc")[:, places(old.rows, old.columns)] @ operator.assembly
    added = sp.csr_array(
        (pairs.data[lower] * conductances[spots], (places(rows, columns), spots)),
        (pattern.entries, len(conductances)),
    )
    return Operator(pattern, sp.hstack([moved, added], format="csr"))

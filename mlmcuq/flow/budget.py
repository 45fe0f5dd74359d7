"""The water budget: what each boundary, well, river and drain, and the source, bring into the aquifer."""

from collections import Counter
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.flow.places import Parts
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import Leak
from mlmcuq.flow.weighted import Weighted
from mlmcuq.kernels import LaneMatrix

MOST_WELLS = 20
"""More are listed as one term."""
Term = TypeVar("Term")
Inflow = float | Weighted | Measure
"""Where no term depends on the pressure it is one of the first two, which coarse spaces can carry."""


def budget(system: System) -> dict[str, Measure]:
    """Net inflows, which add up to zero."""
    return {name: _bound(system, inflow) for name, inflow in inflows(system).items()}


def named(terms: Mapping[tuple[str, str], Term]) -> dict[str, Term]:
    """From those by key and name. A name that several keys use gets its key in brackets."""
    uses = Counter(name for _, name in terms)
    return {name if uses[name] == 1 else f"{name} ({kind})": term for (kind, name), term in terms.items()}


def inflows(system: System) -> dict[str, Inflow]:
    section, group, owned = system.section, system.group, system.shared.own
    found: dict[tuple[str, str], Inflow] = {}
    for kind in ("dirichlet", "neumann"):
        for name in getattr(section, kind):
            given = [part for part in system.conditions if (part.kind, part.name) == (kind, name)]
            if kind == "neumann":
                total = sum(system.facet_load(part)[owned].sum() for part in given)
                found[kind, name] = float(group.sum(float(total)))
            else:
                facets = np.vstack([system.mesh.no_facets, *(part.facets for part in given)])
                parts = Parts(facets[:0], facets)
                constant, matrix = system.outflow(parts)
                exchanged = system.cut_off_outflow(parts)
                pumped = {well: -share for well, share in system.well_outflows(parts).items()}
                found[kind, name] = Weighted(
                    -constant, -matrix, None if exchanged is None else -exchanged, pumped
                )
    rates = {name: well.rate for name, well in system.wells.items()}
    if len(rates) > MOST_WELLS:
        found["wells", "wells"] = _pumped(system, rates)
    else:
        found |= {("wells", name): _pumped(system, {name: rate}) for name, rate in rates.items()}
    for leak in system.leaks:
        found[leak.kind, leak.name] = _leaked(system, leak)
    for key in section.model_extra or {}:
        columns = system.columns(system.terms[key])
        found[key, key] = _linear(system, columns.load, columns.matrix)
    if section.source != 0:
        found["source", "source"] = float(group.sum(system.source_load[owned].sum()))
    if section.storage:
        found["storage", "storage"] = _released
    return named(found)


def _bound(system: System, inflow: Inflow) -> Measure:
    if isinstance(inflow, Weighted):
        return inflow.bind(system)
    return inflow if callable(inflow) else lambda state: np.full(state.failed.shape, inflow)


def _released(state: State) -> Floats:
    assert state.release is not None
    return state.release


def _pumped(system: System, rates: dict[str, float]) -> Inflow:
    if not system.section.storage:
        return sum(rates.values())
    return lambda state: np.full(state.failed.shape, sum((state.rates or rates)[name] for name in rates))


def _linear(system: System, load: Floats, matrix: Sparse | None) -> Inflow:
    group, owned = system.group, system.shared.own.astype(float)
    total = group.sum(owned @ load)
    if matrix is None:
        return float(total)
    row = LaneMatrix(sp.csr_array((owned @ matrix)[None]))
    return lambda state: total - group.sum((row @ state.solution)[:, 0])


def _leaked(system: System, leak: Leak) -> Inflow:
    if leak.floors is None:
        return _linear(system, leak.load(system.datum), leak.matrix)
    at_spots, group = leak.inflows(system.datum), system.group
    counted = system.domain.piece.own[leak.spots.cells].astype(float)
    return lambda state: group.sum(np.einsum("s,bsl->bl", counted, at_spots(state.solution)))

"""The water budget: what each boundary, well, river and drain, and the source, bring into the aquifer."""

from collections import Counter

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
"""More are listed as one term, since a result keeps each term of each sample."""


def budget(system: System) -> dict[str, Measure]:
    """Net inflows, which add up to zero. A name that several keys use gets its key in brackets."""
    section, group, owned = system.section, system.group, system.shared.own
    found: dict[tuple[str, str], Measure] = {}
    for kind in ("dirichlet", "neumann"):
        for name in getattr(section, kind):
            given = [part for part in system.conditions if (part.kind, part.name) == (kind, name)]
            if kind == "neumann":
                total = sum(system.facet_load(part)[owned].sum() for part in given)
                found[kind, name] = _constant(group.sum(float(total)))
            else:
                facets = np.vstack([system.mesh.no_facets, *(part.facets for part in given)])
                parts = Parts(facets[:0], facets)
                constant, matrix = system.outflow(parts)
                exchanged = system.cut_off_outflow(parts)
                pumped = {well: -share for well, share in system.well_outflows(parts).items()}
                found[kind, name] = Weighted(
                    -constant, -matrix, None if exchanged is None else -exchanged, pumped
                ).bind(system)
    rates = {name: well.rate for name, well in system.wells.items()}
    if len(rates) > MOST_WELLS:
        found["wells", "wells"] = _pumped(rates)
    else:
        found |= {("wells", name): _pumped({name: rate}) for name, rate in rates.items()}
    for leak in system.leaks:
        found[leak.kind, leak.name] = _leaked(system, leak)
    for key in section.model_extra or {}:
        columns = system.columns(system.terms[key])
        found[key, key] = _linear(system, columns.load, columns.matrix)
    if section.source != 0:
        found["source", "source"] = _constant(group.sum(system.source_load[owned].sum()))
    if section.storage:
        found["storage", "storage"] = _released
    uses = Counter(name for _, name in found)
    return {
        name if uses[name] == 1 else f"{name} ({kind})": measure for (kind, name), measure in found.items()
    }


def _constant(value: float) -> Measure:
    return lambda state: np.full(state.failed.shape, value)


def _released(state: State) -> Floats:
    assert state.release is not None
    return state.release


def _pumped(rates: dict[str, float]) -> Measure:
    return lambda state: np.full(state.failed.shape, sum((state.rates or rates)[name] for name in rates))


def _linear(system: System, load: Floats, matrix: Sparse | None) -> Measure:
    group, owned = system.group, system.shared.own.astype(float)
    total = group.sum(owned @ load)
    if matrix is None:
        return _constant(total)
    row = LaneMatrix(sp.csr_array((owned @ matrix)[None]))
    return lambda state: total - group.sum((row @ state.solution)[:, 0])


def _leaked(system: System, leak: Leak) -> Measure:
    if leak.floors is None:
        return _linear(system, leak.load(system.datum), leak.matrix)
    inflows, group = leak.inflows(system.datum), system.group
    counted = system.domain.piece.own[leak.spots.cells].astype(float)
    return lambda state: group.sum(np.einsum("s,bsl->bl", counted, inflows(state.solution)))

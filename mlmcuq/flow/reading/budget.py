"""The water budget: what each boundary, well, river and drain, and the source, bring into the aquifer."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.flow.data import Condition
from mlmcuq.flow.places import Parts
from mlmcuq.flow.reading.weighted import Weighted
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import Leak

MOST_NAMES = 20
"""More wells, or more boundaries under one key, are listed as one term."""
Term = TypeVar("Term")
Inflow = float | Weighted | Measure
"""In a steady, linear flow with no parameters it is one of the first two, which coarse spaces can carry."""


def budget(system: System) -> dict[str, Measure]:
    """Net inflows, which add up to zero."""
    return {name: _bound(system, inflow) for name, inflow in inflows(system).items()}


def named(terms: Mapping[tuple[str, str], Term]) -> dict[str, Term]:
    """From those by key and name. A name that several keys use gets its key in brackets."""
    uses = Counter(name for _, name in terms)
    return {name if uses[name] == 1 else f"{name} ({kind})": term for (kind, name), term in terms.items()}


def inflows(system: System) -> dict[str, Inflow]:
    section, owned = system.section, system.shared.owned
    found: dict[tuple[str, str], Inflow] = {}
    for kind in ("dirichlet", "neumann"):
        for term, names in _listed(kind, getattr(section, kind)).items():
            found[kind, term] = (_given_inflow if kind == "neumann" else _held)(system, names)
    for term, names in _listed("wells", system.wells).items():
        found["wells", term] = _pumped(system, {name: system.wells[name].rate for name in names})
    for leak in system.leaks:
        found[leak.kind, leak.name] = _leaked(system, leak)
    for key in section.model_extra or {}:
        columns = system.columns(system.terms[key])
        found[key, key] = _linear(system, columns.load, columns.matrix)
    if section.source != 0:
        found["source", "source"] = _supplied(system, lambda some: some.source_load[owned].sum())
    if section.storage:
        found["storage", "storage"] = _released
    return named(found)


def _listed(kind: str, names: Collection[str]) -> dict[str, list[str]]:
    return {kind: list(names)} if len(names) > MOST_NAMES else {name: [name] for name in names}


def _bound(system: System, inflow: Inflow) -> Measure:
    if isinstance(inflow, Weighted):
        return inflow.bind(system)
    return inflow if callable(inflow) else lambda state: np.full(state.failed.shape, inflow)


def _given(system: System, kind: str, names: list[str]) -> list[Condition]:
    return [part for part in system.conditions if part.kind == kind and part.name in names]


def _given_inflow(system: System, names: list[str]) -> Inflow:
    owned = system.shared.owned
    return _supplied(
        system,
        lambda some: sum(some.facet_load(part)[owned].sum() for part in _given(some, "neumann", names)),
    )


def _held(system: System, names: list[str]) -> Inflow:
    facets = np.vstack([system.mesh.no_facets, *(part.facets for part in _given(system, "dirichlet", names))])
    parts = Parts(facets[:0], facets)
    (constant, matrix), exchanged = system.outflow(parts), system.cut_off_outflow(parts)
    pumped = {well: -share for well, share in system.well_outflows(parts).items()}
    changes = system.changes(lambda variant: -variant.outflow(parts)[0])
    return Weighted(-constant, -matrix, None if exchanged is None else -exchanged, pumped, changes)


def _supplied(system: System, share: Callable[[System], Any]) -> Inflow:
    """From a rank's share of a total that the model's data give."""
    total = float(system.group.sum(float(share(system))))
    if not (changes := system.changes(lambda variant: system.group.sum(float(share(variant))))):
        return total
    return lambda state: total + (changes(state.draw)[:, 0] if state.draw else np.zeros(state.failed.shape))


def _released(state: State) -> Floats:
    assert state.release is not None
    return state.release


def _pumped(system: System, rates: dict[str, float]) -> Inflow:
    if not (system.section.storage or any(system.wells[name].uncertain for name in rates)):
        return sum(rates.values())
    return lambda state: np.full(state.failed.shape, sum((state.rates or rates)[name] for name in rates))


def _linear(system: System, load: Floats, matrix: Sparse | None) -> Inflow:
    owned = system.shared.owned.astype(float)
    if matrix is None:
        return float(system.group.sum(owned @ load))
    # With no parameter in it, this term shows that the first of the terms' weights is 1.
    weights = system.point_count + len(system.term_matrices)
    first = sp.csr_array(([-1.0], ([system.point_count], [0])), shape=(weights, 1))
    return Weighted(float(owned @ load), first @ sp.csr_array((owned @ matrix)[None]))


def _leaked(system: System, leak: Leak) -> Inflow:
    if leak.floors is None and not leak.sampled:
        return _linear(system, leak.load(system.datum), leak.matrix)
    at_spots, group = leak.inflows(system.datum), system.group
    counted = system.domain.piece.owned[leak.spots.cells].astype(float)
    return lambda state: group.sum(np.einsum("s,bsl->bl", counted, at_spots(state.solution, state.draw)))

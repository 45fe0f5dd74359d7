"""The posterior in space, from the chains' last states, which are independent draws of it."""

import itertools
from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.simulation.pipeline import Coupling
from mlmcuq.store.picture import Picture
from mlmcuq.strategies.chains.forward import noise_parts
from mlmcuq.strategies.chains.state import as_lanes
from mlmcuq.study.picture import coefficient_of, pictured
from mlmcuq.study.realisations import realisations

MOST_CELLS, MOST_STATES = 100_000, 64


def picture_of_states(hierarchy: Hierarchy, normals: Sequence[Floats]) -> Picture | None:
    """The first state, and the states' geometric `mean` of k and `deviation` of log₁₀ k, or those of θ.

    None for a model with no mesh, or only large ones.
    """
    small = [index for index in range(len(normals)) if hierarchy.levels[index].cells <= MOST_CELLS]
    if not small or not (view := hierarchy.view(small[-1], MOST_CELLS)):
        return None
    parts, states = noise_parts(Coupling(hierarchy.inputs, [view.fields]).samplers), normals[small[-1]]
    found = itertools.chain.from_iterable(
        realisations(hierarchy, [view], LANES, [as_lanes(rows[:, part]) for part in parts])
        for rows in states[:MOST_STATES].reshape(-1, LANES, states.shape[1])
    )
    first, fields = next(found), []
    of_k = "coefficient" in first.on_cells
    for one in itertools.chain([first], found):
        if not np.array_equal(one.mesh.cells, first.mesh.cells):  # the shape is random
            return pictured(first, hierarchy)
        fields.append(np.log10(coefficient_of(one)) if of_k else one.on_cells["theta"])
    mean, deviation = np.mean(fields, axis=0), np.std(fields, axis=0, ddof=1)
    return pictured(first, hierarchy, {"mean": 10**mean if of_k else mean, "deviation": deviation})

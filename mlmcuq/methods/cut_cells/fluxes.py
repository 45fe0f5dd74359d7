"""Outflows, from the residual: they converge at twice the gradient's order, and add up to the supply."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.flow.reading.budget import named
from mlmcuq.methods.cut_cells.flow import Solved
from mlmcuq.methods.cut_cells.problem import Place, Problem
from mlmcuq.methods.cut_cells.section import EMBEDDED
from mlmcuq.methods.cut_cells.simplices import dot, products


def outflow(solved: Solved, place: Place) -> Floats:
    if place not in solved.through:
        if isinstance(place, int):
            solved.through[place] = _through_side(solved, place)
        else:
            solved.through[place] = (
                _through_embedded(solved) if place == EMBEDDED else -_supply(solved, place)
            )
    return solved.through[place]


def budget(problem: Problem) -> dict[str, Callable[[Solved], Floats]]:
    """Net inflows, which add up to zero."""

    def inflow(places: list[Place], solved: Solved) -> Floats:
        return np.zeros(solved.system.cut.count) - sum(outflow(solved, place) for place in places)

    return named({term: partial(inflow, places) for term, places in problem.places.items()})


def _through_embedded(solved: Solved) -> Floats:
    """With a given pressure it is ∫ τ (p − g) − n·k∇p, which the test function 1 shows to be all the rest."""
    system, cut = solved.system, solved.system.cut
    if not system.problem.embedded_pressure:
        return -_supply(solved, "embedded")
    rest = sum((_supply(solved, name) for name in system.supplies), np.zeros(cut.count))
    for side in system.problem.fixed_sides:
        rest -= outflow(solved, side)
    return np.where(cut.area(cut.embedded) > 0, rest, 0)


def _through_side(solved: Solved, side: int) -> Floats:
    """Where two sides with given pressures meet, a node's residual is the outflow through both.

    Each then takes what the gradient gives it, and a share by area of the difference. So each is exact
    for a linear pressure.
    """
    system, cut, space = solved.system, solved.system.cut, solved.system.space
    if side not in space.fixed:
        return -_supply(solved, side)
    areas, share, nodes = np.zeros(space.size), np.zeros(space.size), space.fixed[side]
    for other, fixed in space.fixed.items():
        areas[fixed] += 1 / cut.slab.spacing[other // 2]
    share[nodes] = 1 / cut.slab.spacing[side // 2] / areas[nodes]
    on_rank = np.bincount(system.node_samples[nodes], share[nodes] * solved.outflows[nodes], cut.count)
    total = cut.slab.group.sum(on_rank.astype(float))
    if meeting := [other for other in space.fixed if other // 2 != side // 2]:
        total += _by_gradient(solved, side, 1 - share)
        for other in meeting:
            total -= _by_gradient(solved, other, share)
    return total


def _supply(solved: Solved, name: Place) -> Floats:
    system = solved.system
    if name not in system.supplies:
        return np.zeros(system.cut.count)
    cells, loads = system.supplies[name]
    inflows = dot(loads, np.ones(loads.shape[1]))
    if bed := system.beds.get(name):
        inflows -= dot(bed.weights, solved.values[system.space.nodes[cells]])
    return system.cut.total(inflows, cells)


def _by_gradient(solved: Solved, side: int, weights: Floats) -> Floats:
    """−∫ w n·k∇p over a side, for w given at the nodes."""
    system, cut, axis = solved.system, solved.system.cut, side // 2
    surface, faces = cut.side(side), cut.slab.background.cube.facets
    nodes = system.space.nodes[surface.cells]
    drops = np.zeros(nodes.shape)
    drops[:, faces[side]] = solved.values[nodes[:, faces[side ^ 1]]] - solved.values[nodes[:, faces[side]]]
    moments = surface.facets.moments(len(nodes), 2, surface.areas[:, None])[:, 0]
    conductance = (
        system.coefficient[surface.cells, axis % system.coefficient.shape[1]] / cut.slab.spacing[axis]
    )
    return cut.total(conductance * products(moments, drops, weights[nodes]), surface.cells)

"""From a run of shapes to their pressures."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.methods.cut_cells import data, exchange
from mlmcuq.methods.cut_cells.background import Slab
from mlmcuq.methods.cut_cells.cutting import Cut
from mlmcuq.methods.cut_cells.pieces import loose_nodes
from mlmcuq.methods.cut_cells.problem import Place, Problem, refuse
from mlmcuq.methods.cut_cells.section import EVERYWHERE
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.methods.cut_cells.system import System

SEALED = (
    "a piece of the domain has a source or an inflow but reaches no given pressure, so it has no steady "
    "state. If it is joined to the rest by a neck narrower than a cell, start from a finer mesh"
)
UNCUT = (
    "the domain fills the box, so there is no embedded boundary to hold the pressure. "
    "If it has a hole smaller than a cell, start from a finer mesh"
)


@dataclass(frozen=True, eq=False)
class Solved:
    system: System
    values: Floats
    """p − datum, at the space's nodes."""
    through: dict[Place, Floats] = field(default_factory=dict)
    """The outflows that have been asked for, which the quantities and the water budget share."""

    @cached_property
    def at_corners(self) -> Floats:
        """p, (active cells, corners)."""
        system = self.system
        return (self.values + system.datum[system.node_samples]).take(system.space.nodes)

    @cached_property
    def outflows(self) -> Floats:
        return self.system.outflows(self.values)


def cut_domain(slab: Slab, problem: Problem, samples: Shapes, level_set: Floats) -> Cut:
    """Leaves out the pieces that no given pressure reaches: they carry no flow, and have no pressure.

    One with a supply has no solution. But where the domain comes to a point, any grid breaks off crumbs
    that shrink with it, so a piece with no whole cell is left out whatever its supply.
    """
    leaks_everywhere = EVERYWHERE in problem.leakages
    if not (problem.embedded_holds or leaks_everywhere):
        loose, large = loose_nodes(slab, level_set, problem.holding_sides)
        if problem.has_supply and slab.group.max(large.any()):
            sealed = Cut(slab, np.where(large, level_set, np.abs(level_set)))
            for cells, loads in data.supplies(sealed, problem, samples).values():
                refuse(
                    samples,
                    sealed.total(np.abs(loads).sum(axis=1), cells) > 0,
                    SEALED,
                    ("model", "dirichlet"),
                )
        level_set[loose] *= -1
    cut = Cut(slab, level_set)
    exchange.check_wells(cut, problem, samples)
    if problem.embedded_holds and not (problem.holding_sides or leaks_everywhere):
        unheld = (cut.area(cut.embedded) == 0) & (cut.total(cut.shares) > 0)
        refuse(samples, unheld, UNCUT, ("model", "dirichlet"))
    return cut

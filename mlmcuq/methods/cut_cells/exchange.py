"""Wells and leakage on a cut domain."""

from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.meshes.mesh import position
from mlmcuq.methods.cut_cells import data
from mlmcuq.methods.cut_cells.cutting import Cut
from mlmcuq.methods.cut_cells.problem import Leakage, Place, Problem, refuse
from mlmcuq.methods.cut_cells.section import EVERYWHERE
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.methods.cut_cells.simplices import lowered, ternary, whole_moments

UNSEEN = "is in no part of the domain that this level's cells resolve. Start from a finer mesh"


@dataclass(frozen=True, eq=False)
class Bed:
    """Through it comes conductance · (head − p)."""

    cells: Ints
    moments: Floats
    """(cells, 3^dimension): those of degree 2, weighted by the conductance."""
    loads: Floats
    """(cells, corners): ∫ conductance · head · φ."""
    weights: Floats
    """The same without the head."""

    @classmethod
    def of(cls, cut: Cut, place: Place, given: Leakage, samples: Shapes) -> "Bed":
        dimension = cut.slab.dimension
        if place == EVERYWHERE:
            moments = np.tile(whole_moments(dimension), (len(cut.cells), 1))
            moments[cut.cut] = cut.moments
            moments *= cut.slab.cell_volume * data.on_cells(cut, given.conductance, samples)[:, None]
            weights, heads = lowered(moments, dimension), data.on_cells(cut, given.head, samples)
            return cls(np.arange(len(cut.cells)), moments, weights * heads[:, None], weights)
        surface = cut.side(place) if isinstance(place, int) else cut.embedded
        conductances = surface.areas * data.on_facets(cut, surface, given.conductance, samples).mean(axis=1)
        count, heads = len(surface.cells), data.on_facets(cut, surface, given.head, samples)
        moments = surface.facets.moments(count, 2, conductances[:, None])[:, 0]
        loads = surface.facets.moments(count, 1, conductances[:, None], heads)[:, 0]
        return cls(surface.cells, moments, loads, lowered(moments, dimension))

    def heads(self) -> tuple[Ints, Floats]:
        """The cells that conduct, and the mean head in each."""
        wet = (totals := self.weights.sum(axis=1)) > 0
        return self.cells[wet], self.loads[wet].sum(axis=1) / totals[wet]

    def add_to(self, stencils: Floats, nodes: Ints) -> None:
        """Its matrix, to rows (nodes, 3^dimension) as `stencil_assemble` lays them out."""
        steps, width = ternary(nodes.shape[1]), stencils.shape[1]
        places = nodes[self.cells, :, None].astype(np.int64) * width + width // 2 + steps - steps[:, None]
        entries = self.moments[:, steps + steps[:, None]]
        stencils += np.bincount(places.ravel(), entries.ravel(), stencils.size).reshape(stencils.shape)


def check_wells(cut: Cut, problem: Problem, samples: Shapes) -> None:
    """A well's rate must not be lost."""
    for name, (at, _) in problem.wells.items():
        key, what = ("model", "wells", name, "at"), f"the well {name} at {position(at)}"
        cause = f"{what} is outside the domain. Place it where every shape covers it"
        refuse(samples, ~data.covers(cut, samples, at), cause, key)
        refuse(samples, cut.holding(at)[2] == 0, f"{what} {UNSEEN}", key)

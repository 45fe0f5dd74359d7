"""What the quantities that follow a particle share."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import create_model

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config import kinds, traits
from mlmcuq.config.errors import InputError, Key, RunError, dotted
from mlmcuq.config.parts import QuantitySection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Position, about
from mlmcuq.flow import places
from mlmcuq.flow.data import trial_points
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.particles.cells import pore_fractions
from mlmcuq.flow.particles.tracking import CIRCLING, IN_A_SINK, NO_FLOW, Particles, Paths
from mlmcuq.flow.state import State
from mlmcuq.flow.system import System
from mlmcuq.meshes.mesh import Mesh, position

STALLS = {
    IN_A_SINK: "the flow converges there on a negative source, or a region's river or drain, and it "
    "never leaves. Give that outlet as a boundary, a line or a well",
    NO_FLOW: "no water flows through that cell, or its flows do not balance. "
    "Start the particle where water flows, or use a finer mesh",
    CIRCLING: "it circles in an eddy that this mesh makes. Use a finer mesh, or model.kind darcy",
}
KNOWN_TERMS = ("neumann", "wells", "rivers", "drains", "unconfined")

# The key is a word of Python's, so no class body can declare it.
_START: dict[str, Any] = {"from": (Annotated[Position, about("Where the particle starts")], ...)}
Started: Any = create_model("Started", __base__=QuantitySection, **_START)


def check_particles(config: Any, mesh: Mesh, key: Key) -> None:
    """Refuses a study in which that quantity's particles cannot be followed."""
    model, needs = config.model, f"the particle of {dotted(key)} needs"
    if model.porosity is None:
        raise InputError(f"is missing, and {needs} it. Give one, such as 0.25", ("model", "porosity"))
    if model.thickness is not None and (model.unconfined or mesh.dimension == 3):
        whose = "the water table" if model.unconfined else "a 3D mesh"
        raise InputError(f"follows from {whose}. Leave it out", ("model", "thickness"))
    if model.degree > 1:
        raise InputError(f"{needs} elements of degree 1. Leave this out", ("model", "degree"))
    if config.levels.kind == "degree":
        raise InputError(f"{needs} elements of degree 1. Use kind refine", ("levels", "kind"))
    if max(config.parallel.group_size or [1]) > 1:
        raise InputError(f"{needs} one rank. Leave this out", ("parallel", "group_size"))
    for term in (term for term in kinds.names("term") if term not in KNOWN_TERMS):
        if getattr(model, term, None):
            raise InputError(f"{dotted(key)} cannot be taken with this term", ("model", term))
    pore_fractions(mesh, model, trial_points(mesh))


class ParticleQuantity(Started):
    needs: ClassVar[tuple[Need, ...]] = (Need("model", traits.ELEMENT_MATRICES),)
    on_one_rank: ClassVar[bool] = True
    stalls: ClassVar[tuple[int, ...]] = tuple(STALLS)
    """The fates that leave it without a value."""

    def check_study(self, config: Any, mesh: Mesh, key: Key) -> None:
        check_particles(config, mesh, key)
        self._place(Domain(mesh, mesh), key)

    def starts(self, system: System, cell: int, point: Floats) -> tuple[Ints, Floats]:
        """Cells and points, of which the first is the one given."""
        return np.array([cell]), point[None]

    def paths(self, system: System, key: Key, well: str | None = None) -> Callable[[State], Paths]:
        """A stall of the first particle stops the run, since leaving its sample out would bias the answer."""
        if system.group.size > 1 or system.section.degree > 1:
            raise InputError("a particle needs elements of degree 1, and the whole mesh on one rank", key)
        cell, start = self._place(system.domain, key)
        particles, centres = Particles(system, *self.starts(system, cell, start), well), system.points[:, 0]

        def follow(state: State) -> Paths:
            paths = particles(state)
            for fate in self.stalls if paths.fates.any() else ():
                for last in paths.last_cells[:, 0][paths.fates[:, 0] == fate]:
                    raise RunError(
                        f"{dotted(key)}: in a sample on {len(centres):,} cells, the particle from "
                        f"{position(start)} stalls near {position(centres[last])}: {STALLS[fate]}."
                    )
            return paths

        return follow

    def _place(self, domain: Domain, key: Key) -> tuple[int, Floats]:
        try:
            cell, point = places.point_place(domain, getattr(self, "from"), key)
        except InputError as error:
            cure = "Start the particle in an active cell, in the mesh's coordinates"
            raise InputError(f"{error.cause}. {cure}", (*key, "from")) from None
        assert cell is not None
        return cell, point

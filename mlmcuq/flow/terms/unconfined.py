"""The water table in plan view: the transmissivity is k times the saturated thickness."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.config.errors import InputError
from mlmcuq.config.values import ByRegion, Varying
from mlmcuq.flow.draw import Draw
from mlmcuq.flow.keys import Aquifer
from mlmcuq.flow.terms.term import Term
from mlmcuq.flow.upscaling.jumps import averaged
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes import names
from mlmcuq.meshes.mesh import position

KEY = ("model", "unconfined")
FILM = 1e-4
"""A dry cell keeps this share of the typical thickness, so that recharge can wet it again."""


class Unconfined(Term):
    written = Aquifer
    offers = frozenset()


class Moved(NamedTuple):
    """By how much samples raise the aquifer's bottom and its depth: 0, or (blocks, 1, LANES)."""

    bottom: Any = 0.0
    depth: Any = 0.0


class WaterTable:
    """Heights are from the system's datum, at the points where the coefficient is taken."""

    moves: tuple[str, str] | None = None
    """Under `parameters`, the expressions by which a sample raises the bottom and the top."""

    def __init__(self, system: Any, aquifer: Aquifer) -> None:
        if system.mesh.axes != "xy":
            cause = (
                "is for plan view, on a 2D mesh in x and y. Leave it out, and give heads or drains on the top"
            )
            raise InputError(cause, KEY)
        bottoms = _elevations(system, aquifer.bottom, "bottom")
        tops = np.inf if aquifer.top is None else _elevations(system, aquifer.top, "top")
        self.bottoms, self.depths = bottoms - system.datum, tops - bottoms
        if (self.depths <= 0).any():
            where = position(system.points.reshape(len(bottoms), -1)[self.depths.argmin()])
            raise InputError(
                f"is not above the bottom at {where}. Give elevations, not depths", (*KEY, "top")
            )
        group, filled = system.group, (system.highest - bottoms).clip(0, self.depths)
        least = min(1e-4 * np.ptp(system.mesh.bounds, axis=0).max(), group.max(self.depths.max()))
        self.typical = float(max(group.max(filled.max()), least))
        self.film = FILM * self.typical
        self.first_guess = filled.clip(0.1 * self.typical, self.depths)
        self._probes, self._means = system.thickness_probes()

        floors = np.full(system.size + 1, np.inf)  # the last is for node −1
        np.minimum.at(floors, system.nodes, self.bottoms.reshape(len(system.nodes), -1).min(axis=1)[:, None])
        self.floors = system.shared.from_owners(floors[:-1])
        """The head that a dry node shows."""
        self.plausible = self.floors, np.maximum(self.floors, system.highest - system.datum) + self.typical

    def moved(self, draw: Draw | None) -> Moved:
        if not (draw and self.moves):
            return Moved()
        bottom, top = (draw(move)[:, None] for move in self.moves)
        return Moved(bottom, top - bottom)

    def thickness(self) -> Callable[[Lanes, Moved], Lanes]:
        """From u. The mean over a cell's nodes keeps a cell wet while any of them is."""
        probes, means = LaneMatrix(self._probes), LaneMatrix(self._means)
        each, film = self._probes.shape[0] // len(self.bottoms), self.film
        bottoms, depths = (np.repeat(part, each)[:, None] for part in (self.bottoms, self.depths))

        def thickness(solution: Lanes, moved: Moved) -> Lanes:
            if not self.moves:
                return np.maximum(means @ (probes @ solution - bottoms).clip(0, depths), film)
            heights = probes @ (solution - moved.bottom) - bottoms
            return np.maximum(means @ heights.clip(0, depths + moved.depth), film)

        return thickness

    def with_slopes(self, solution: Floats, moved: Moved) -> tuple[Floats, Sparse]:
        """The same for one sample, with its derivative (points, nodes)."""
        each = self._probes.shape[0] // len(self.bottoms)
        heights, depths = (
            self._probes @ solution - np.repeat(self.bottoms + moved.bottom, each),
            np.repeat(self.depths + moved.depth, each),
        )
        thickness, following = self._means @ heights.clip(0, depths), (heights > 0) & (heights < depths)
        slopes = self._means @ sp.diags_array(1.0 * following) @ self._probes
        return np.maximum(thickness, self.film), sp.diags_array(1.0 * (thickness > self.film)) @ slopes


def _elevations(system: Any, value: Varying, name: str) -> Floats:
    mesh, key = system.mesh, (*KEY, name)
    if isinstance(value, ByRegion):
        covered = np.concatenate(
            [names.region(mesh, part, (*key, "regions", part)) for part in value.regions]
        )
        if len(np.unique(covered)) < len(mesh.cells):
            raise InputError(
                "leaves some cells without a value. Give one for every region", (*key, "regions")
            )
    return averaged(mesh, value, key, system.points).ravel()

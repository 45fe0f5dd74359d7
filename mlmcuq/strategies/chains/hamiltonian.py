"""Proposals that know the data: split Hamiltonian steps, after Beskos, Pinski, Sanz-Serna and Stuart.

The motion under the guide's normal law is a rotation, which is taken exactly. So the steps do not shorten as
a finer mesh adds normals. Between rotations, the gradient of the rest of the posterior kicks the momentum.
Each part keeps volume and can be reversed, whatever the guide and the gradient are, so they decide only how
often a proposal is accepted.

With no gradient this is Crank–Nicolson about the guide. A chain would stick wherever the posterior has a
longer tail, so the guide is then Student's law, as a mixture of normal ones (Grumitt, Karamanis and Seljak).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri, ndtr

from mlmcuq.arrays import LANES, Floats, Lanes, as_rows
from mlmcuq.kernels import LaneMatrix
from mlmcuq.kernels.elementwise import kick_and_turn
from mlmcuq.strategies.chains.state import Guide, as_lanes

LOST = 1000.0
"""A trajectory is given up where the potential has risen by so much more than any likely state has."""

Force = Callable[[Lanes], tuple[Floats, Lanes]]
"""From normals to the potential (samples, 1), and its gradient."""


class Hamiltonian:
    """Each chain's arithmetic stays in its own lane, so its last bits do not depend on the others."""

    def __init__(self, guide: Guide, force: Force | None, observations: int) -> None:
        self._leaps, self._force, self._allowed = guide.leaps, force, LOST + 10 * observations
        self._onto, self._from = LaneMatrix(guide.directions), LaneMatrix(guide.directions.T)
        self._centre, self._scales = guide.centre[:, None], guide.scales[:, None]

    def propose(
        self, normals: Floats, potential: Floats, noise: Floats, angle: Floats
    ) -> tuple[Floats, Floats]:
        """New normals, and the energy that they have lost, but for the potential. That is −∞ if it failed.

        `angle` (chains, 1) is that of one leap. The noise has one more column than the normals.
        """
        start, push, angle = as_lanes(normals), as_lanes(noise[:, 1:]), as_lanes(angle)
        # Of the first pair only the part across the directions counts, and the second is its other part.
        place, along, push_along = start.copy(), self._onto @ start, self._onto @ push
        inner, inner_push = (along - self._centre) / self._scales, push_along.copy()
        lost = np.zeros((len(start), 1, LANES), dtype=bool)

        rank = len(self._scales)
        freedom = 3 + rank / 2
        if not self._force:
            variance = (freedom + 2 * _half_square(inner)) / chdtri(freedom + rank, ndtr(noise[:, :1]))
            inner_push *= as_lanes(np.sqrt(variance))

        def energy() -> Floats:
            prior = _half_square(self._centre + self._scales * inner)
            if not self._force:  # the rest does not change
                return prior - (freedom + rank) / 2 * np.log1p(2 * _half_square(inner) / freedom)
            across = _half_square(place) + _half_square(push) - _half_square(along) - _half_square(push_along)
            return prior + _half_square(inner_push) + across

        def position() -> Lanes:
            found = self._from @ (self._centre + self._scales * inner - along)
            found += place
            return np.where(lost, start, found) if lost.any() else found

        def move(slopes: list[Lanes], step: Lanes, turn: Lanes) -> None:
            pairs = (place, push), (along, push_along), (inner, inner_push)
            for pair, slope in zip(pairs, slopes, strict=True):
                kick_and_turn(*pair, slope, step, turn)

        before = energy()
        with np.errstate(all="ignore"):
            move([place, along, inner], 0 * angle, angle / 2 if self._force else angle)
            for left in reversed(range(self._leaps)):
                assert self._force
                there, gradient = self._force(position())
                lost |= ~(there < potential + self._allowed).reshape(lost.shape)
                seen = self._onto @ gradient
                rest = self._scales * (seen + self._centre + self._scales * inner) - inner
                move([gradient, seen, rest], angle, angle if left else angle / 2)
            gain = before - energy()
            return as_rows(position()), np.where(lost.reshape(-1, 1) | ~np.isfinite(gain), -np.inf, gain)


def _half_square(lanes: Lanes) -> Floats:
    return 0.5 * np.square(lanes).sum(axis=1).reshape(-1, 1)

"""The leading directions of a Matérn field's noise, for quasi-Monte Carlo."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.core.inputs import MOST_DIRECTIONS
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.spde import Kronecker
from mlmcuq.rank_group import RankGroup


class Waves:
    """The noise that decides a Matérn field's longest cosine waves over the mesh's bounding box."""

    def __init__(
        self, axes: Sequence[Any], factors: Sequence[Sparse], drawn: slice, group: RankGroup
    ) -> None:
        """The factors give each axis's noise, and this rank draws that slice of the first one's normals."""
        positions = [axis.centres if isinstance(axis, CellAxis) else axis.nodes[1:-1] for axis in axes]
        lengths = [axis.ticks[0] + axis.ticks[-1] for axis in axes]  # the box starts at 0, between equal gaps
        frequencies = [
            np.pi
            / length
            * np.arange(np.clip((np.abs(places / length - 0.5) < 0.5 + 1e-9).sum(), 1, MOST_DIRECTIONS))
            for places, length in zip(positions, lengths, strict=True)
        ]
        # Rounded, so that every machine breaks ties alike.
        squares = functools.reduce(np.add.outer, [waves**2 for waves in frequencies]).astype(np.float32)
        chosen = np.unravel_index(np.argsort(squares, None, "stable")[:MOST_DIRECTIONS], squares.shape)
        bases = [
            orthonormal(factor.T @ _smoothed_cosines(places, length, waves[: used.max() + 1]))
            for places, length, factor, waves, used in zip(
                positions, lengths, factors, frequencies, chosen, strict=True
            )
        ]
        self._chosen = np.ravel_multi_index(chosen, [basis.shape[1] for basis in bases])
        self.count, self._group = len(self._chosen), group
        holders = np.zeros(len(bases[0]))
        holders[drawn] = 1
        shared = bases[0][drawn] / group.sum(holders)[drawn, None]  # neighbouring ranks draw some rows twice
        self._down = Kronecker([basis.T for basis in (shared, *bases[1:])])
        self._up = Kronecker([bases[0][drawn], *bases[1:]])

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        change = self._down @ normals
        wanted = coordinates - self._group.sum(change[:, self._chosen])
        change[:] = 0
        change[:, self._chosen] = wanted
        normals += self._up @ change


def _smoothed_cosines(positions: Floats, length: float, frequencies: Floats) -> Floats:
    """(1 − d²/dx²)⁻¹ of cosines that vanish outside [0, length], up to scale: (positions, frequencies)."""
    inside = np.clip(positions, 0, length)[:, None]
    ends = np.exp(-inside) + np.cos(frequencies * length) * np.exp(inside - length)
    return (2 * np.cos(frequencies * inside) - ends) * np.exp(-np.abs(positions[:, None] - inside))


def orthonormal(columns: Floats) -> Floats:
    """As Gram and Schmidt give them, signs included."""
    basis, triangle = np.linalg.qr(columns)
    return basis * np.copysign(1, np.diag(triangle))

"""The leading directions of a sampler's noise, from coarse scales to fine, for quasi-Monte Carlo.

With orthonormal directions U, the normals z + U (q − Uᵀ z) have the coordinates q along them, and
are z elsewhere. If q is standard normal, so are they: the choice of U changes the variance of an
estimate, and never its mean.
"""

import functools
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Lanes
from mlmcuq.core.inputs import Sampler, SharedSampler
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.spde import Kronecker, SpdeSampler
from mlmcuq.kernels import LaneMatrix
from mlmcuq.methods.agglomerates.mesh_field import MeshSampler
from mlmcuq.rank_group import RankGroup

MOST_DIRECTIONS = 64


class Directions(Protocol):
    count: int

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        """Gives the normals those coordinates (blocks, count, LANES), in place."""


def leading_directions(sampler: Sampler, group: RankGroup) -> Directions:
    """They depend on the level alone, and not on the group."""
    if isinstance(sampler, SharedSampler):
        return leading_directions(sampler.source, group)
    if isinstance(sampler, SpdeSampler):
        return Waves(sampler, group)
    if isinstance(sampler, MeshSampler):
        finest, depth = sampler.halves[0], sampler.halves[0].depth
        groups = [sampler.ancestors(depth, depth)]
        while (coarser := sampler.ancestors(depth + len(groups), depth)).max() < groups[-1].max():
            groups.append(coarser)
        enough = sum(labels.max() + 1 >= MOST_DIRECTIONS for labels in groups)
        return Haar(groups[max(enough - 1, 0) :][::-1], finest.noise)
    return FirstNormals(sampler.noise_size)


class FirstNormals:
    """For noise that is in order already."""

    def __init__(self, size: int) -> None:
        self.count = min(size, MOST_DIRECTIONS)

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        normals[:, : self.count] = coordinates


class Waves:
    """The noise that decides a Matérn field's longest cosine waves over the mesh's bounding box."""

    def __init__(self, sampler: SpdeSampler, group: RankGroup) -> None:
        axes, drawn = sampler.halves[0].axes, sampler.drawn
        positions = [axis.centres if isinstance(axis, CellAxis) else axis.nodes[1:-1] for axis in axes]
        lengths = [axis.ticks[0] + axis.ticks[-1] for axis in axes]  # the box starts at 0, between equal gaps
        frequencies = [
            np.pi
            / length
            * np.arange(np.clip((np.abs(own / length - 0.5) < 0.5 + 1e-9).sum(), 1, MOST_DIRECTIONS))
            for own, length in zip(positions, lengths, strict=True)
        ]
        # Rounded, so that every machine breaks ties alike.
        squares = functools.reduce(np.add.outer, [own**2 for own in frequencies]).astype(np.float32)
        chosen = np.unravel_index(np.argsort(squares, None, "stable")[:MOST_DIRECTIONS], squares.shape)
        bases = [
            _orthonormal(factor.T @ _smoothed_cosines(own, length, waves[: used.max() + 1]))
            for own, length, factor, waves, used in zip(
                positions, lengths, sampler.fine_factors, frequencies, chosen, strict=True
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


class Haar:
    """Haar's functions on nested groups of cells, whose noise has those variances.

    `groups` gives each cell's group at each scale, coarsest first.
    """

    def __init__(self, groups: Sequence[Ints], variances: Floats) -> None:
        finest, cells = groups[-1], np.arange(len(variances))
        totals = np.bincount(finest, variances)
        means = sp.csr_array((np.sqrt(variances / totals[finest]), (finest, cells)))
        columns, member = [np.ones(len(totals))], np.unique(finest, return_index=True)[1]
        parents: Ints = np.zeros(len(totals), dtype=np.int64)
        for labels in (own[member] for own in groups):
            first = np.unique(labels, return_index=True)[1]
            eldest = np.unique(parents[first], return_index=True)[1]  # its siblings and parent span it
            columns += [labels == label for label in np.delete(labels[first], eldest)[:MOST_DIRECTIONS]]
            parents = labels
        basis = _orthonormal(np.sqrt(totals)[:, None] * np.column_stack(columns[:MOST_DIRECTIONS]))
        self.count = basis.shape[1]
        self._down = LaneMatrix(means), LaneMatrix(basis.T)
        self._up = LaneMatrix(means.T), LaneMatrix(basis)

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        change = self._down[1] @ (self._down[0] @ normals)
        np.subtract(coordinates, change, out=change)
        normals += self._up[0] @ (self._up[1] @ change)


def _smoothed_cosines(positions: Floats, length: float, frequencies: Floats) -> Floats:
    """(1 − d²/dx²)⁻¹ of cosines that vanish outside [0, length], up to scale: (positions, frequencies)."""
    inside = np.clip(positions, 0, length)[:, None]
    ends = np.exp(-inside) + np.cos(frequencies * length) * np.exp(inside - length)
    return (2 * np.cos(frequencies * inside) - ends) * np.exp(-np.abs(positions[:, None] - inside))


def _orthonormal(columns: Floats) -> Floats:
    """As Gram and Schmidt give them, signs included."""
    basis, triangle = np.linalg.qr(columns)
    return basis * np.copysign(1, np.diag(triangle))

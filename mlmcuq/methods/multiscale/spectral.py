"""The snapshot and offline spaces, from A ψ = λ S ψ on every neighbourhood.

It departs from the paper in three ways. S is lumped. The modes vanish where the pressure is given, so
that a few of them serve beside such a boundary too. And the average coefficient is the median one.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints
from mlmcuq.config.errors import RunError
from mlmcuq.methods.multiscale.layout import Layout
from mlmcuq.methods.multiscale.system import UNSOLVED, FineSystem
from mlmcuq.solvers import Operator
from mlmcuq.solvers.inverse import Inverse

DEPENDENT = 1e-11
"""A combination of unit vectors with less energy than this is taken for zero."""
SWEEPS, SPARE = 4, 4
"""Subspace iteration takes so many pairs of steps, with at least so many more vectors than are wanted."""
BATCH_NODES = 2**14
STREAM = 2**32 - 3

Coefficients = tuple[Floats, Floats]
"""For one sample, e and the integral of κ̃ in each cell."""


def lowest_modes(total: Floats, mass: Floats, count: int) -> Floats:
    """From stacks of A + S and S in a basis that may be dependent, the modes (..., basis, count).

    They have unit A + S, or are zero where the basis spans too few. Seeking the largest 1 / (1 + λ)
    keeps the digits of the lowest modes at any contrast.
    """
    diagonal = np.einsum("...ii->...i", total)
    scales = np.where(diagonal > 0, diagonal, np.inf)[..., None] ** -0.5
    sizes, axes = np.linalg.eigh(scales * total * scales.swapaxes(-1, -2))
    whitened = scales * axes * np.where(sizes > DEPENDENT, sizes, np.inf)[..., None, :] ** -0.5
    modes = np.linalg.eigh(whitened.swapaxes(-1, -2) @ mass @ whitened)[1]
    return whitened @ modes[..., : -count - 1 : -1]


def offline_modes(
    system: FineSystem, layout: Layout, samples: Sequence[Coefficients], each: int, count: int
) -> Floats:
    """(slots, colours, count), from `each` snapshots of every sample. The first sample is the average."""
    free = np.isin(layout.nodes, system.free)
    keys, places = np.unique(
        (layout.corners * system.size + layout.nodes[:, None])[free], return_inverse=True
    )
    starts = np.searchsorted(keys, np.arange(layout.blocks.nodes + 1) * system.size)
    ranks = np.full(layout.corners.shape, -1)
    ranks[free] = places.reshape(-1, len(ranks.T)) - starts[layout.corners[free]]
    around, sizes = layout.blocks.corners[layout.blocks.of_cells], np.diff(starts)

    modes = np.zeros((*ranks.shape, count))
    for members in _batches(sizes):
        position, width = np.full(len(sizes), -1), int(sizes[members].max())
        position[members] = np.arange(len(members))
        cells, colours = np.nonzero(position[around] >= 0)
        local = ranks[layout.of_cells[cells], colours[:, None]]
        unknowns = np.where(local < 0, -1, local + width * position[around[cells, colours], None])
        batch = _Batch((len(members), width), unknowns, system.tensors[cells])
        fields = [(factor[cells], weights[cells]) for factor, weights in samples]
        found = batch.reduced(
            fields[0], np.concatenate([batch.snapshots(one, each) for one in fields], 2), count
        )
        wanted = (position[layout.corners] >= 0) & (ranks >= 0)
        modes[wanted, : found.shape[2]] = found[position[layout.corners[wanted]], ranks[wanted]]
    return modes


def _batches(sizes: Ints) -> Iterator[Ints]:
    """Neighbourhoods of like size, so that little is padding."""
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    while len(order):
        largest = sizes[order[0]]
        count = max(1, min(BATCH_NODES // largest, np.count_nonzero(3 * sizes[order] > 2 * largest)))
        yield order[:count]
        order = order[count:]


class _Batch:
    """Some neighbourhoods as one block diagonal matrix. Vectors are (neighbourhoods, nodes, vectors)."""

    def __init__(self, shape: tuple[int, int], unknowns: Ints, tensors: Floats) -> None:
        self._shape, self._unknowns = shape, unknowns
        self._operator = Operator.from_elements(shape[0] * shape[1], unknowns, tensors)
        self._inverse = Inverse(self._operator.pattern)

    def snapshots(self, sample: Coefficients, count: int) -> Floats:
        entries, mass = self._matrices(sample)
        self._inverse.factorise(entries)
        noise = kernels.normals(0, STREAM, 0, -(-(count + SPARE) // LANES), self._shape[1])
        vectors = noise.transpose(1, 0, 2).reshape(1, self._shape[1], -1)
        vectors[..., 0] = 1
        for _ in range(SWEEPS):
            loads = mass * self._solve(mass * vectors)
            vectors = self._solve(loads)
            if not np.isfinite(vectors).all():
                raise RunError(UNSOLVED)
            rows = vectors.swapaxes(1, 2)
            vectors = vectors @ lowest_modes(rows @ loads, rows @ (mass * vectors), vectors.shape[2])
        return vectors[..., :count]

    def reduced(self, average: Coefficients, snapshots: Floats, count: int) -> Floats:
        entries, mass = self._matrices(average)
        images = self._operator.pattern.matrix(entries) @ snapshots.reshape(-1, snapshots.shape[2])
        rows = snapshots.swapaxes(1, 2)
        return snapshots @ lowest_modes(
            rows @ images.reshape(snapshots.shape), rows @ (mass * snapshots), count
        )

    def _solve(self, loads: Floats) -> Floats:
        return (self._inverse @ loads.reshape(-1, loads.shape[2])).reshape(loads.shape)

    def _matrices(self, sample: Coefficients) -> tuple[Floats, Floats]:
        """The entries of A + S, with 1 for padding; and the diagonal of S."""
        (factor, weights), corners = sample, self._unknowns.shape[1]
        shares = np.repeat(weights / corners, corners)
        mass = np.bincount(self._unknowns.ravel() + 1, shares, self._operator.size + 1)[1:]
        entries = self._operator.assembly @ factor
        entries[self._operator.pattern.starts[1:] - 1] += np.where(mass > 0, mass, 1)
        return entries, np.asarray(mass, dtype=float).reshape(*self._shape, 1)

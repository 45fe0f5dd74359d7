"""Coarser networks: cells are merged within their layers and zones, and time steps within their periods.

A coarse level only has to follow the model from sample to sample. Its own error cancels in the sum.
"""

import functools
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.methods.modflow.grid import Grid
from mlmcuq.methods.modflow.network import Heads, Network, Rates, Step, Storage, Stress


def aggregates(grid: Grid, network: Network, zones: Ints, apart: Ints, depth: int) -> Ints:
    """Each cell's, of up to 4^depth cells. Those that are to stay `apart` make one each."""
    layers, columns = np.divmod(grid.nodes, grid.columns)
    kinds = network.convertible.astype(int)
    for number, name in enumerate(sorted({name for period in network.stresses for name in period})):
        for stress in {period.get(name) for period in network.stresses}:
            if isinstance(stress, Heads):
                kinds[stress.cells] = 2 + number
    kinds[apart] = -1 - apart
    keys = np.column_stack([layers, _patches(grid, depth)[columns], zones, kinds])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def central_cells(grid: Grid, owners: Ints) -> Ints:
    """The cell of each aggregate that is nearest to its middle."""
    misses = np.linalg.norm(grid.centres[:, :2] - _middles(grid, owners)[owners], axis=1)
    order = np.lexsort([misses.round(6), owners])
    return order[np.unique(owners[order], return_index=True)[1]]


def coarsened(grid: Grid, network: Network, owners: Ints, depth: int, kept: Collection[int]) -> Network:
    """The steps that are `kept` still end when they did."""
    total: Any = functools.partial(np.bincount, owners)
    counts, size = total(), int(owners.max()) + 1
    between = owners[network.pairs[:, 0]] != owners[network.pairs[:, 1]]
    fine, vertical = network.pairs[between], network.vertical[between]
    pairs = np.where(vertical[:, None], owners[fine], np.sort(owners[fine]))
    near = np.linalg.norm(np.subtract(*grid.centres[fine.T, :2]), axis=1)
    far = np.linalg.norm(np.subtract(*_middles(grid, owners)[pairs.T]), axis=1)
    stretch = np.where(vertical, 1, np.maximum(far / np.where(vertical, 1, near), 1))
    _, first, faces = np.unique(pairs @ [size, 1], return_index=True, return_inverse=True)
    resistances = network.resistances[between]
    conductances = np.bincount(faces, 1 / (stretch * resistances.sum(axis=1)))
    shares = np.where(vertical[:, None], resistances / resistances.sum(axis=1, keepdims=True), 0.5)

    @functools.cache
    def merged(stress: Stress) -> Stress:
        cells, entries = np.unique(owners[stress.cells], return_inverse=True)
        if isinstance(stress, Heads):
            return Heads(cells, np.bincount(entries, stress.heads) / np.bincount(entries))
        if isinstance(stress, Rates):
            return Rates(cells, np.bincount(entries, stress.rates, len(cells)))
        return replace(stress, cells=owners[stress.cells])

    storage = network.storage and Storage(
        network.storage.name,
        total(network.storage.elastic),
        total(network.storage.drainable),
        total(network.storage.converts) > 0,
    )
    return Network(
        top=total(network.top) / counts,
        bottom=total(network.bottom) / counts,
        convertible=total(network.convertible) > 0,
        start=total(np.where(np.abs(network.start) < 1e29, network.start, network.bottom)) / counts,
        pairs=pairs[first],
        resistances=shares[first] / conductances[:, None],
        vertical=vertical[first],
        storage=storage,
        stresses=[{name: merged(stress) for name, stress in period.items()} for period in network.stresses],
        steps=list(_longer_steps(network, 2**depth, kept)),
        pumped=[np.empty(0, int)] * len(network.pumped),
    )


def _longer_steps(network: Network, most: int, kept: Collection[int]) -> Iterator[Step]:
    lengths = []
    for step, following in zip(network.steps, [*network.steps[1:], None], strict=True):
        lengths.append(step.length)
        if len(lengths) == most or step.number in kept or not following or following.period != step.period:
            yield replace(step, length=sum(lengths))
            lengths = []


def _middles(grid: Grid, owners: Ints) -> Floats:
    areas = grid.areas[grid.nodes % grid.columns]
    sums = [np.bincount(owners, areas * along) for along in grid.centres.T[:2]]
    return np.column_stack(sums) / np.bincount(owners, areas)[:, None]


def _patches(grid: Grid, depth: int) -> Ints:
    """Each column's. Polygons are halved along the longer side, again and again."""
    if grid.kind == "dis":
        rows, columns = np.divmod(np.arange(grid.columns), grid.shape[2])
        return (rows >> depth) * grid.shape[2] + (columns >> depth)
    patches, waiting = np.empty(grid.columns, int), [np.arange(grid.columns)]
    while waiting:
        if len(members := waiting.pop()) <= 4**depth:
            patches[members] = members[0]
            continue
        points = grid.middles[members]
        waiting += np.array_split(
            members[points[:, np.ptp(points, axis=0).argmax()].argsort(kind="stable")], 2
        )
    return patches

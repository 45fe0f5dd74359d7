"""Eigenpairs of a correlation operator, by Nyström's method. Distances are in correlation lengths.

Each method gives the eigenvalues, falling, with at least one more than was asked for; and the modes
√λ φ, (terms, cells of a grid).
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.special import roots_legendre

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints
from mlmcuq.inputs.kl.grid import Grid

Correlation = Callable[[Floats], Floats]
TIE, NOISE = 1e-7, 1e-12
"""Eigenvalues are equal within the first share of their own size, or the second of the largest."""
DENSE_SIZE = 600
STREAM = 2**32 - 2


def gaussian(distances: Floats) -> Floats:
    return np.exp(-(distances**2) / 2)


def tie_groups(values: Floats) -> Ints:
    """For falling eigenvalues, a rising number that equal ones share."""
    return np.append(0, np.cumsum(-np.diff(values) > TIE * values[1:] + NOISE * values[0]))


def gaussian_on_box(extent: Floats, centres: Sequence[Floats], terms: int) -> tuple[Floats, Floats]:
    """The modes are products of the axes' own, each of which starts out positive.

    Among equal eigenvalues, the mode with more waves along the first axis comes first, then the second.
    """
    axes = [_gaussian_on_interval(*axis, terms + 1) for axis in zip(extent, centres, strict=True)]
    values, waves = np.ones(1), np.zeros((1, 0), dtype=int)
    for along, _ in axes:
        products = np.outer(values, along).ravel()
        order = np.argsort(-products)
        groups = tie_groups(products[order])
        order = order[np.lexsort((_reversed_rank(waves, len(along))[order], groups))][: terms + 1]
        values, waves = products[order], np.column_stack([waves[order // len(along)], order % len(along)])
    modes = np.zeros((terms, math.prod(map(len, centres))))
    for mode, value, numbers in zip(modes, values, waves, strict=False):
        if value > NOISE * values[0]:
            factors = [along[number] for (_, along), number in zip(axes, numbers, strict=True)]
            mode[:] = functools.reduce(np.multiply.outer, factors).ravel()
    return np.pad(values, (0, terms + 1 - len(values))), modes


def on_domain(
    correlation: Correlation, grid: Grid, cells: Ints, volumes: Floats, terms: int
) -> tuple[Floats, Floats]:
    """For a domain with those volumes in those cells of the grid. The operator is applied by FFT.

    Signs, and the basis among equal eigenvalues, come from fixed pseudo-random vectors: the k-th mode has
    a positive product with the k-th vector, and none with the earlier vectors of its tie.
    """
    convolve, roots = _convolution(correlation, grid), np.sqrt(volumes)

    def spread(vector: Floats) -> Floats:
        density = np.zeros(grid.size)
        density[cells] = roots * vector
        return convolve(density)

    values, vectors = _leading(lambda vector: roots * spread(vector)[cells], len(cells), terms)
    kept = values > NOISE * values[0]
    groups, modes = tie_groups(values), np.zeros((terms, grid.size))
    for group in np.unique(groups[:terms][kept[:terms]]):
        members = np.flatnonzero((groups == group) & kept)
        probes = np.stack([_fixed_vector(member, len(cells)) for member in members.tolist()], axis=1)
        rotation, triangle = np.linalg.qr(vectors[:, members].T @ probes)
        scaled = vectors[:, members] / np.sqrt(values[members]) @ (rotation * np.sign(np.diag(triangle)))
        for member, vector in zip(members[members < terms], scaled.T, strict=False):
            modes[member] = spread(vector)
    return values, modes


def _reversed_rank(waves: Ints, count: int) -> Ints:
    """Orders each row of `waves` with each of so many numbers after it, most waves first."""
    rank = np.argsort(np.lexsort(-waves.T[::-1])) if waves.shape[1] else np.zeros(1, dtype=int)
    return (rank[:, None] * count - np.arange(count)).ravel()


def _gaussian_on_interval(length: float, places: Floats, most: int) -> tuple[Floats, Floats]:
    """By Gauss's rule, which is exact to rounding with a few points in each correlation length."""
    nodes, weights = roots_legendre(24 + math.ceil(3 * length))
    nodes, roots = (nodes + 1) * length / 2, np.sqrt(weights * length / 2)
    values, vectors = scipy.linalg.eigh(roots[:, None] * gaussian(nodes[:, None] - nodes) * roots)
    count = min(most, int((values > NOISE * values[-1]).sum()))
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    vectors = vectors * np.sign(vectors[0]) / np.sqrt(values)
    return values, (gaussian(places[:, None] - nodes) * roots @ vectors).T


def _convolution(correlation: Correlation, grid: Grid) -> Callable[[Floats], Floats]:
    shape = [scipy.fft.next_fast_len(2 * int(count) - 1, real=True) for count in grid.counts]
    squares = [(np.fft.fftfreq(size, 1 / size) * h) ** 2 for size, h in zip(shape, grid.spacing, strict=True)]
    spectrum = scipy.fft.rfftn(correlation(np.sqrt(functools.reduce(np.add.outer, squares)))).real
    window = tuple(map(slice, grid.counts))

    def convolve(density: Floats) -> Floats:
        waves = scipy.fft.rfftn(density.reshape(grid.counts), shape)
        return scipy.fft.irfftn(spectrum * waves, shape)[window].ravel()

    return convolve


def _fixed_vector(number: int, size: int) -> Floats:
    return kernels.normals(0, STREAM, LANES * number, 1, size)[0, :, 0]


def _leading(apply: Callable[[Floats], Floats], size: int, terms: int) -> tuple[Floats, Floats]:
    """Eigenvalues and vectors (size, values), up to the end of any tie with the last term."""
    if size <= max(DENSE_SIZE, 3 * terms):
        values, vectors = scipy.linalg.eigh(np.stack([apply(unit) for unit in np.eye(size)]))
        return np.append(values[::-1].clip(0), 0), vectors[:, ::-1]
    # With a shift, Lanczos asks no more digits of the tiny eigenvalues than of the large ones.
    shift = float(apply(np.ones(size)).mean())
    values, vectors = np.empty(0), np.empty((size, 0))

    def deflated(vector: Floats) -> Floats:
        return apply(vector) + shift * vector - vectors @ (values * (vector @ vectors))

    # One Lanczos run may see only one vector of a tie, so others follow on what is left.
    for attempt in itertools.count():
        operator, start = LinearOperator((size, size), deflated, dtype=float), _fixed_vector(attempt, size)
        more, others = eigsh(operator, 1 if attempt else terms + 1, which="LA", v0=start, tol=1e-13)
        more = (more - shift).clip(0)
        if attempt and more[0] <= max(values[terms - 1] * (1 - 2 * TIE), 2 * NOISE * values[0]):
            break
        order = np.argsort(-np.append(values, more))
        values, vectors = np.append(values, more)[order], np.hstack([vectors, others])[:, order]
    return values, vectors

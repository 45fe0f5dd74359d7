"""Diffusion problems on the unit box with zero boundary values, built without Firedrake."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from mlmcuq.kernels import normals
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.shapes import TETRAHEDRON, TRIANGLE
from mlmcuq.solvers import Operator


@dataclass
class Problem:
    unknowns: np.ndarray  # (cells, nodes)
    tensors: np.ndarray  # (cells, points, nodes, nodes)
    centres: np.ndarray  # (cells, dimension), in the unit box
    prolongations: list

    @functools.cached_property
    def operator(self):
        return Operator.from_elements(int(self.unknowns.max()) + 1, self.unknowns, self.tensors)

    def samples(self, blocks=1, variance=1.0, seed=0):
        """Log-normal coefficients that vary over about a fifth of the box, and white loads."""
        waves = 8 * np.random.default_rng(seed).standard_normal((self.centres.shape[1], 16))
        modes = np.hstack([np.cos(self.centres @ waves), np.sin(self.centres @ waves)]) / 4
        field = math.sqrt(variance) * modes @ normals(seed, 0, 0, blocks, 32)
        coefficient = np.exp(field).repeat(self.tensors.shape[1], axis=1)
        return coefficient, normals(seed, 1, 0, blocks, self.operator.size)


def simplices(cells, dimension=2, stretch=1.0, jitter=0.0):
    """P1 on cells^dimension cubes cut into simplices, `stretch` times longer along the first axis."""
    shape = TRIANGLE if dimension == 2 else TETRAHEDRON
    mesh = box_mesh(shape, [1] * dimension, [cells] * dimension, [0] * dimension)
    points = mesh.points + jitter / cells * np.random.default_rng(0).uniform(-1, 1, mesh.points.shape)
    corners = (points * [stretch, 1, 1][:dimension])[mesh.cells]
    edges = corners[:, 1:] - corners[:, :1]
    slopes = np.linalg.inv(edges) @ np.column_stack([-np.ones(dimension), np.eye(dimension)])
    volumes = abs(np.linalg.det(edges)) / math.factorial(dimension)
    tensors = volumes[:, None, None] * slopes.mT @ slopes
    unknowns = interior_numbers(cells, dimension).ravel()[mesh.cells]
    refinements = [simplex_refinement(coarse, dimension) for coarse in halvings(cells)]
    return Problem(unknowns, tensors[:, None], points[mesh.cells].mean(axis=1), refinements)


def cubes(cells, dimension=2, degree=1, stretch=1.0):
    """Q_degree, with a coefficient at each Gauss point."""
    nodes = np.linspace(0, 1, degree + 1)
    points, weights = np.polynomial.legendre.leggauss(degree + 1)
    basis = np.linalg.inv(np.polynomial.polynomial.polyvander(nodes, degree))
    values, slopes = (
        np.polynomial.polynomial.polyval((points + 1) / 2, terms).T
        for terms in (basis, np.polynomial.polynomial.polyder(basis))
    )
    gradients = np.array(
        [
            functools.reduce(np.kron, [slopes if axis == along else values for axis in range(dimension)])
            for along in range(dimension)
        ]
    )
    gradients[0] /= stretch
    tensor = np.einsum("q,dqa,dqb->qab", functools.reduce(np.kron, [weights] * dimension), *[gradients] * 2)
    origins = np.array(list(itertools.product(range(cells), repeat=dimension)))
    places = degree * origins[:, None] + list(itertools.product(range(degree + 1), repeat=dimension))
    unknowns = interior_numbers(cells * degree, dimension)[tuple(places.transpose(2, 0, 1))]
    steps = [(cells, degree)] * (degree > 1) + [(coarse, 2) for coarse in halvings(cells)]
    prolongations = [functools.reduce(scipy.sparse.kron, [hats(*step)] * dimension) for step in steps]
    tensors = np.broadcast_to(tensor, (len(origins), *tensor.shape))
    return Problem(unknowns, tensors, (origins + 0.5) / cells, prolongations)


def interior_numbers(cells, dimension):
    return np.pad(np.arange((cells - 1) ** dimension).reshape([cells - 1] * dimension), 1, constant_values=-1)


def halvings(cells):
    while cells % 2 == 0 and cells > 2:
        cells //= 2
        yield cells


def hats(cells, ratio):
    distances = np.arange(1, cells * ratio)[:, None] / ratio - np.arange(1, cells)
    return scipy.sparse.csr_array(np.maximum(1 - abs(distances), 0))


def simplex_refinement(cells, dimension):
    """Each fine point is midway between two coarse ones, which differ by 0 or 1 along every axis."""
    fine = np.indices([2 * cells - 1] * dimension).reshape(dimension, -1) + 1
    coarse = interior_numbers(cells, dimension)
    columns = np.concatenate([coarse[tuple(fine // 2)], coarse[tuple((fine + 1) // 2)]])
    rows, free = np.tile(np.arange(fine.shape[1]), 2), columns >= 0
    return scipy.sparse.csr_array((np.full(free.sum(), 0.5), (rows[free], columns[free])))


def error(operator, coefficient, load, values):
    """The largest relative distance of any sample from scipy's solution."""
    errors = []
    for block, lane in np.ndindex(len(load), 8):
        matrix = operator.matrix(coefficient[block, :, lane])
        exact = scipy.sparse.linalg.spsolve(matrix, load[block, :, lane], "MMD_AT_PLUS_A")
        errors.append(abs(values[block, :, lane] - exact).max() / abs(exact).max())
    return np.max(errors)

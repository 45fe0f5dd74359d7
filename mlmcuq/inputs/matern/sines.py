"""The modes of Lagrange elements on even cells between fixed ends, by fast sine and cosine transforms.

In a mode of wavenumber φ, vertex j has a multiple of sin jφ. In cell j, the inner nodes' even part is a
multiple of sin (j + ½)φ, and their odd part of cos (j + ½)φ. That leaves a small eigenproblem for each φ.
"""

from functools import partial

import numpy as np
import scipy
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.inputs.matern.panels import Part


def sine_modes(cells: int, stiffness: Floats, mass: Floats) -> tuple[Floats, Sparse, list[Part], Sparse]:
    """From one cell's matrices: λ, and Vᵀ as the product of a sparse matrix, the parts, and another."""
    degree = len(mass) - 1
    units = np.eye(degree + 1)
    even, odd = (units + units[::-1])[1 : degree // 2 + 1], (units - units[::-1])[1 : (degree + 1) // 2]
    on_cells = [sp.kron(sp.eye_array(cells), shape[None, :-1], "csr") for shape in (units[0], *even, *odd)]
    gather = sp.vstack(on_cells, format="csr")[1:, 1:]

    kinds = (
        [("dst", 1, 1, cells)] + [("dst", 2, 1, cells + 1)] * len(even) + [("dct", 2, 0, cells)] * len(odd)
    )
    parts, start, places = [], 0, np.full((cells + 1, degree), -1)
    for kind, (name, variant, first, end) in enumerate(kinds):
        pair = (
            partial(getattr(scipy.fft, way + name), type=variant, axis=0, norm="ortho") for way in ("", "i")
        )
        parts.append(Part(slice(start, start + end - first), end - first, *pair))
        places[first:end, kind], start = np.arange(start, start + end - first), start + end - first

    # A cell's values are sin (j + ½)φ times the first of these, plus cos (j + ½)φ times the second.
    halves = np.pi / 2 * np.arange(cells + 1)[:, None] / cells
    shapes = np.zeros((2, cells + 1, degree, degree + 1))
    shapes[0, :, 0], shapes[0, :, 1 : 1 + len(even)] = np.cos(halves) * (units[-1] + units[0]), even
    shapes[1, :, 0], shapes[1, :, 1 + len(even) :] = np.sin(halves) * (units[-1] - units[0]), odd
    level = shapes.copy()  # constants have no stiffness, and rounding must not give the long waves any
    level[0] -= level[0, ..., :1]
    matrices = [
        (part @ matrix @ part.swapaxes(2, 3)).sum(axis=0)
        for part, matrix in ((level, stiffness), (shapes, mass))
    ]

    values, blocks = [], []
    for waves in (slice(0, 1), slice(1, cells), slice(cells, None)):
        if len(present := np.flatnonzero(places[waves][0] >= 0)):
            found, vectors = _eigenpairs(*(matrix[waves][:, present][:, :, present] for matrix in matrices))
            columns = np.broadcast_to(places[waves][:, None, present], vectors.shape)
            rows = np.arange(0, vectors.size + 1, len(present))
            blocks.append(sp.csr_array((vectors.ravel(), columns.ravel(), rows), (found.size, start)))
            values.append(found.ravel())
    return np.concatenate(values), sp.vstack(blocks, format="csr"), parts, gather


def _eigenpairs(stiffness: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Of many small problems. The vectors are rows, and the least eigenvalues are the most accurate."""
    inverse = np.linalg.inv(np.linalg.cholesky(stiffness))
    reciprocals, vectors = np.linalg.eigh(inverse @ mass @ inverse.swapaxes(1, 2))
    return 1 / reciprocals, vectors.swapaxes(1, 2) @ inverse / np.sqrt(reciprocals)[..., None]

"""Exact intersections of cells. Only those of two unstructured meshes need libsupermesh."""

import ctypes
import functools
import importlib.util
import itertools
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import RunError
from mlmcuq.installation import GET_FIREDRAKE
from mlmcuq.kernels.calling import function
from mlmcuq.meshes.mesh import Mesh

MOST_PIECES = 81  # of two tetrahedra; two triangles give fewer


def interval_supermesh(first: Floats, second: Floats) -> Floats:
    """The ends of the cells in which two meshes of one interval meet, from each one's ends."""
    return np.unique(
        np.concatenate([first, second]).clip(max(first[0], second[0]), min(first[-1], second[-1]))
    )


def overlapping_boxes(first: Floats, second: Floats) -> tuple[Ints, Ints]:
    """The pairs of cells (cells, vertices, dimension) whose bounding boxes overlap, in order.

    Cells are searched in classes of like size, so that the work follows the pairs however graded they are.
    """
    widths = np.ptp(first, axis=1).mean(axis=0)
    boxes = [(cells.min(axis=1) / widths, cells.max(axis=1) / widths) for cells in (first, second)]

    def classes(low: Floats, high: Floats) -> list[tuple[Ints, Any, float]]:
        radii = (high - low).max(axis=1) / 2
        sizes = np.floor(2 * np.log2(radii))
        members = (np.flatnonzero(sizes == size) for size in np.unique(sizes))
        return [(some, scipy.spatial.KDTree((low + high)[some] / 2), radii[some].max()) for some in members]

    (low, high), (other_low, other_high) = boxes
    found = []
    for (some, tree, radius), (others, other_tree, other_radius) in itertools.product(
        *(classes(*box) for box in boxes)
    ):
        near = tree.sparse_distance_matrix(other_tree, radius + other_radius, np.inf, output_type="ndarray")
        i, j = some[near["i"]], others[near["j"]]
        found.append((i * len(second) + j)[((low[i] < other_high[j]) & (other_low[j] < high[i])).all(axis=1)])
    return np.divmod(np.sort(np.concatenate(found)), len(second))


def intersect(first: Floats, second: Floats) -> tuple[Ints, Floats]:
    """Simplices that fill the overlap of each pair (pairs, dimension + 1, dimension), and each one's pair."""
    name = {2: "tris_real", 3: "tets_real"}[first.shape[2]]
    intersector = getattr(_library(), f"libsupermesh_intersect_{name}")
    intersector.argtypes, intersector.restype = [ctypes.c_void_p] * 4, None
    first, second = (np.ascontiguousarray(simplices, dtype=np.float64) for simplices in (first, second))
    buffer, count = np.empty((MOST_PIECES, *first.shape[1:])), ctypes.c_int()
    a, b, stride = first.ctypes.data, second.ctypes.data, buffer.strides[0]
    outputs = buffer.ctypes.data, ctypes.addressof(count)
    pieces = []
    for pair in range(len(first)):
        intersector(a + pair * stride, b + pair * stride, *outputs)
        pieces.append(buffer[: count.value].copy())
    return np.repeat(np.arange(len(first)), [*map(len, pieces)]), np.concatenate([buffer[:0], *pieces])


def clip_to_unit_box(simplices: Floats) -> tuple[Ints, Floats]:
    """Simplices that fill the inside of those (count, dimension + 1, dimension), and which each came from."""
    simplices = np.ascontiguousarray(simplices, dtype=np.float64)
    if simplices.shape[1:] not in ((3, 2), (4, 3)):
        raise ValueError(f"an array of shape {simplices.shape} holds no triangles or tetrahedra")
    counts, clip = np.empty(len(simplices), np.int64), function("clip_to_unit_box", "iippp")
    arguments = simplices.shape[2], len(simplices), simplices.ctypes.data, counts.ctypes.data
    clip(*arguments, None)
    pieces = np.empty((counts.sum(), *simplices.shape[1:]))
    clip(*arguments, pieces.ctypes.data)
    return np.repeat(np.arange(len(simplices)), counts), pieces


def clip_to_box(mesh: Mesh, low: Floats, high: Floats) -> tuple[Ints, Ints, Floats]:
    """The cells inside a box; then the owners and the simplices that fill the inside of those it cuts."""
    vertices = ((mesh.points - low) / (high - low))[mesh.cells]
    slack = mesh.tolerance / (high - low)
    lowest, highest = vertices.min(axis=1), vertices.max(axis=1)
    inside = ((lowest > -slack) & (highest < 1 + slack)).all(axis=1)
    cut = np.flatnonzero(((highest > slack) & (lowest < 1 - slack)).all(axis=1) & ~inside)
    simplices = vertices[cut][:, mesh.shape.simplices]
    parents, pieces = clip_to_unit_box(simplices.reshape(-1, *simplices.shape[2:]))
    return np.flatnonzero(inside), cut[parents // simplices.shape[1]], low + pieces * (high - low)


@functools.cache
def _library() -> Any:
    package = importlib.util.find_spec("libsupermesh")
    for folder in package.submodule_search_locations or () if package else ():
        for path in Path(folder).glob("lib*/libsupermesh.*"):
            return ctypes.CDLL(str(path))
    raise RunError(f"this needs libsupermesh. {GET_FIREDRAKE}")

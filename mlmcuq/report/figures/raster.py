"""A picture's values at the pixels of its plane. The plot's size then does not grow with the mesh."""

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.store.picture import Picture

TRIALS = 2**18
"""About so many pairs of a pixel and a simplex are tried at once."""
PATHS = [[0, 1, 3, 7], [0, 1, 5, 7], [0, 2, 3, 7], [0, 2, 6, 7], [0, 4, 5, 7], [0, 4, 6, 7]]
FACES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 4, 5], [2, 3, 6, 7], [0, 2, 4, 6], [1, 3, 5, 7]]
SIMPLICES = {
    (2, 3): [[0, 1, 2]],
    (2, 4): [[0, 1, 3], [0, 2, 3]],
    (3, 4): [[0, 1, 2, 3]],
    (3, 8): FACES + PATHS,
}
"""By dimension and vertices. A warped face is a sliver, which two cells' paths may both leave out."""


class Raster:
    def __init__(self, picture: Picture, pixels: tuple[int, int]) -> None:
        """With so many pixels across and up."""
        self._picture, plane = picture, plane_axes(picture)
        self.low, self.high = picture.points[:, plane].min(axis=0), picture.points[:, plane].max(axis=0)
        # In these coordinates the pixels' centres are whole numbers, and the plane is at height 0.
        places = (picture.points[:, plane] - self.low) / (self.high - self.low) * pixels - 0.5
        if picture.dimension == 3:
            places = np.column_stack([places, picture.points[:, picture.axis] - picture.position])
        self._places = places
        self._simplices = picture.cells[:, SIMPLICES[picture.dimension, picture.cells.shape[1]]].reshape(
            -1, picture.dimension + 1
        )
        self._holders = np.full(pixels, -1)
        self._weights = np.zeros((*pixels, picture.dimension + 1))
        self._locate()

    def image(self, name: str) -> Floats:
        """(pixels up, pixels across), with NaN outside the mesh."""
        picture = self._picture
        if name in picture.at_points:
            values = (picture.at_points[name][self._simplices[self._holders]] * self._weights).sum(axis=-1)
        else:
            values = picture.on_cells[name][self._holders // (len(self._simplices) // len(picture.cells))]
        return np.where(self._holders < 0, np.nan, values).T

    def _locate(self) -> None:
        corners = self._places[self._simplices]
        first = np.ceil(corners[..., :2].min(axis=1)).astype(int)
        spans = np.floor(corners[..., :2].max(axis=1)).astype(int) - first + 1
        heights = corners[..., 2:]
        cut = ((heights.min(axis=1) <= 0) & (heights.max(axis=1) >= 0)).all(axis=1)
        wanted = np.flatnonzero(cut & spans.all(axis=1))
        edges = corners[wanted, 1:] - corners[wanted, :1]
        wanted = wanted[np.abs(np.linalg.det(edges)) > 1e-9 * np.abs(edges).max(axis=1).prod(axis=1)]
        chunks = spans[wanted].prod(axis=1).cumsum() // TRIALS
        for chunk in np.split(wanted, np.flatnonzero(np.diff(chunks)) + 1):
            self._try(chunk, corners[chunk], first[chunk], spans[chunk])

    def _try(self, simplices: Ints, corners: Floats, first: Ints, spans: Ints) -> None:
        """Each of those simplices against each pixel of its bounding box."""
        counts = spans.prod(axis=1)
        owners = np.repeat(np.arange(len(simplices)), counts)
        numbers = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
        pixels = first[owners] + np.column_stack(np.divmod(numbers, spans[owners, 1]))
        offsets = -corners[owners, 0]
        offsets[:, :2] += pixels
        weights = np.einsum("nd,ndv->nv", offsets, np.linalg.inv(corners[:, 1:] - corners[:, :1])[owners])
        weights = np.column_stack([1 - weights.sum(axis=1), weights])
        inside = weights.min(axis=1) >= -1e-9
        found = tuple(pixels[inside].T)
        self._holders[found], self._weights[found] = simplices[owners[inside]], weights[inside]


def plane_axes(picture: Picture) -> list[int]:
    return [axis for axis in range(3) if axis != picture.axis]

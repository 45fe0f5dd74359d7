"""A grid of values, in its place over a mesh."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlmcuq.arrays import Floats


@dataclass(frozen=True, eq=False)
class PlacedGrid:
    values: Floats
    """(1 or dimension, cells along each of the mesh's axes). A cell that has only zeros is inactive."""
    ticks: list[Floats]
    """The cells' ends along each axis, rising, in the mesh's coordinates. They cover its bounding box,
    and may be uneven. The outermost cells may reach beyond the box, but none lies wholly outside it."""
    labels: tuple[str, ...] = ()
    """The file's names for the blocks, if it has any."""
    account: tuple[str, ...] = ()
    """Sentences on how the file was read and placed, for `mlmc check`."""
    companions: tuple[Path, ...] = ()
    """The files that were read beside the one that the config names."""
    digest: str | None = None
    """Of values and ticks, unless they are the file's numbers as listed, in equal cells over the box.
    Results that lack it were computed so, and must be resumed only so."""

    def at(self, point: Floats, tolerance: float) -> Floats:
        """The values of the first active cell that holds the point, or else zeros."""
        ends = (
            np.searchsorted(ticks[1:-1], [along - tolerance, along + tolerance])
            for ticks, along in zip(self.ticks, point, strict=True)
        )
        near = self.values[:, *(slice(first, last + 1) for first, last in ends)].reshape(len(self.values), -1)
        return near[:, near.any(axis=0).argmax()]

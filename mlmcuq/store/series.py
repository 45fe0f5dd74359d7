"""A result that is being added to, whose samples are rows in named series."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.store import hdf5
from mlmcuq.store.result import Batch, Result
from mlmcuq.store.snapshots import SnapshotStore


class SeriesStore(SnapshotStore):
    def __init__(self, path: Path, fresh: Result, overwrite: bool) -> None:
        super().__init__(path, fresh, overwrite, hdf5.read_series)
        self._created = not path.exists()
        self.replacing = self.held is None and not self._created
        """Whether the next `save` destroys another result."""
        self.series = {name: [rows] for name, rows in (self.held or {}).items()}
        self.held = None  # or the rows would stay in memory twice, once they are joined to later ones
        self._waiting: dict[tuple[str, int], Floats] = {}

    def count(self, series: str) -> int:
        return sum(map(len, self.series.get(series, ())))

    def rows(self, series: str) -> Floats:
        if len(parts := self.series.get(series, [np.empty(0)])) > 1:
            parts[:] = [np.concatenate(parts)]
        return parts[0]

    def add(self, series: str, first: int, rows: Floats) -> None:
        """Rows that come before their turn wait for it."""
        self._waiting[series, first] = rows
        while (key := (series, self.count(series))) in self._waiting:
            self.series.setdefault(series, []).append(self._waiting.pop(key))

    def save(self, samples: Sequence[Floats]) -> None:
        """With the samples (samples, halves, quantities) that the result's levels describe."""
        batches = [Batch(level, 0, rows[:, 0], rows[:, 1]) for level, rows in enumerate(samples) if len(rows)]
        with self._snapshot() as partial:
            hdf5.write(partial, self.result, batches, {name: self.rows(name) for name in self.series})
        self.replacing = False

    def abandon(self) -> None:
        """Removes the result, if this run began it."""
        if self._created:
            self.path.unlink(missing_ok=True)

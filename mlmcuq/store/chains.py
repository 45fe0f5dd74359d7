"""A result of Markov chains that is being added to."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlmcuq.store import hdf5
from mlmcuq.store.result import Result
from mlmcuq.store.snapshots import SnapshotStore


class ChainStore(SnapshotStore):
    def __init__(self, path: Path, fresh: Result, overwrite: bool) -> None:
        super().__init__(path, fresh, overwrite, hdf5.read_chains)

    def save(self, chains: Mapping[str, Any]) -> None:
        with self._snapshot() as partial:
            hdf5.write_chains(partial, self.result, chains)

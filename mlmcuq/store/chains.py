"""A result of Markov chains that is being added to."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlmcuq.store import hdf5
from mlmcuq.store.files import replacement, writing_result
from mlmcuq.store.journal import Journal
from mlmcuq.store.result import Result
from mlmcuq.store.store import earlier_result


class ChainStore:
    """Keeps snapshots only: chains that go on from one take the same steps again.

    Nothing at `path` changes before the first `save`.
    """

    def __init__(self, path: Path, fresh: Result, overwrite: bool) -> None:
        self.path = path.resolve()
        self._lock = Journal(self.path)
        try:
            earlier = None if overwrite else earlier_result(path, fresh.provenance.identity)
            self.result = earlier or fresh
            self.held = hdf5.read_chains(self.path) if earlier else None
            """What the earlier run saved."""
        except BaseException:
            self.close()
            raise

    def save(self, chains: Mapping[str, Any]) -> None:
        with writing_result(self.path):
            with replacement(self.path) as partial:
                hdf5.write_chains(partial, self.result, chains)
            self._lock.start_again(self.result.run_id, ())  # it may hold the samples of a replaced result

    def close(self) -> None:
        self._lock.close()

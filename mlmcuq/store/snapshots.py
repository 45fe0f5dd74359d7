"""A result that keeps no journal. A run goes on from its last snapshot, and takes the same steps again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mlmcuq.store.files import replacement, writing_result
from mlmcuq.store.journal import Journal
from mlmcuq.store.result import Result
from mlmcuq.store.store import earlier_result


class SnapshotStore:
    """Nothing at `path` changes before the first snapshot."""

    def __init__(
        self, path: Path, fresh: Result, overwrite: bool, read: Callable[[Path], dict[str, Any]]
    ) -> None:
        self.path = path.resolve()
        self._lock = Journal(self.path)
        try:
            earlier = None if overwrite else earlier_result(path, fresh.provenance.identity)
            self.result = earlier or fresh
            self.held = read(self.path) if earlier else None
            """What the earlier run saved."""
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lock.close()

    @contextmanager
    def _snapshot(self) -> Iterator[Path]:
        """The file to write it to."""
        with writing_result(self.path):
            with replacement(self.path) as partial:
                yield partial
            self._lock.start_again(self.result.run_id, ())  # it may hold the samples of a replaced result

"""A result that is being added to."""

import os
import tempfile
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from mlmcuq.config.errors import InputError, Key, dotted
from mlmcuq.estimators.fields import with_fields
from mlmcuq.estimators.moments import Tally
from mlmcuq.store import hdf5
from mlmcuq.store.journal import Journal
from mlmcuq.store.result import Batch, LevelResult, Result

ADVICE = "Choose another file with -o, or give --overwrite to replace it."


def check_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: the output must be a file, and this is a folder or a device")
    try:
        with tempfile.NamedTemporaryFile(dir=path.resolve().parent, prefix=path.name):
            pass
    except OSError as error:
        cause = "it does not exist" if isinstance(error, FileNotFoundError) else error.strerror
        if path.parent.is_dir() and isinstance(error, FileNotFoundError):
            cause = "no file can be made there"
        raise InputError(f"{path}: cannot write in the output folder {path.parent}: {cause}") from None


def earlier_result(path: Path, identity: dict[str, Any]) -> Result | None:
    """The result to resume, if there is one. Any other file in its place is refused."""
    if not path.exists() or not path.stat().st_size:
        return None
    try:
        earlier = hdf5.read(path)
    except InputError as error:
        raise InputError(f"{error}. {ADVICE}") from None
    if changes := list(_differences(earlier.provenance.identity, identity, ())):
        raise InputError(f"{path} holds the result of a different config: {'; '.join(changes[:3])}. {ADVICE}")
    return earlier


def _differences(old: Any, new: Any, key: Key) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), (*key, name))
    elif old != new:
        before, now = ("not given" if value is None else str(value)[:40] for value in (old, new))
        yield f"{dotted(key)} was {before} and is now {now}"


class Store:
    """Holds each level's samples from the first on, with no gaps, so that decisions use whole prefixes.

    Nothing at `path` changes before the first `save`.
    """

    def __init__(self, path: Path, fresh: Result, overwrite: bool) -> None:
        self.path = path.resolve()
        self._journal = Journal(self.path)
        try:
            earlier = None if overwrite else earlier_result(path, fresh.provenance.identity)
            self.result = earlier or fresh
            self._saved = earlier is not None
            for index, level in enumerate(self.result.levels):
                level.pressure = hdf5.read_pressure(path, index)
            self._tallies = [Tally(len(self.result.names)) for _ in self.result.levels]
            self._early: dict[tuple[int, int], Batch] = {}
            for batch in self._stored_batches():
                self._count(batch)
        except BaseException:
            self.close()
            raise

    @property
    def counts(self) -> list[int]:
        return [tally.count for tally in self._tallies]

    def add_level(self, level: LevelResult) -> None:
        self.result.levels.append(level)
        self._tallies.append(Tally(len(self.result.names)))

    def add(self, batch: Batch) -> None:
        """Takes batches in any order. One that is ahead of its turn waits in memory."""
        self._early[batch.level, batch.first] = batch
        while ready := self._early.pop((batch.level, self._tallies[batch.level].count), None):
            self._journal.append(self.result.run_id, ready)
            self._count(ready)

    def refresh(self) -> None:
        """Brings the levels' statistics up to date."""
        levels, statistics = self.result.levels, [tally.statistics for tally in self._tallies]
        statistics = with_fields(statistics, [level.pressure for level in levels], self.result.field_columns)
        for level, own in zip(levels, statistics, strict=True):
            level.statistics = own

    def save(self) -> None:
        self.refresh()
        partial = self.path.with_name(self.path.name + ".partial")
        try:
            hdf5.write(partial, self.result, self._stored_batches())
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            partial.replace(self.path)
        finally:
            partial.unlink(missing_ok=True)
        self._saved = True
        self._journal.clear()

    def close(self) -> None:
        self._journal.close()

    def _count(self, batch: Batch) -> None:
        self._tallies[batch.level].add(batch.fine, batch.coarse)
        level = self.result.levels[batch.level]
        level.sample_seconds += batch.seconds
        level.iterations += batch.iterations
        if level.pressure and batch.pressure:
            level.pressure.statistics += batch.pressure

    def _stored_batches(self) -> Iterator[Batch]:
        """Each sample once, though a crash just after a snapshot leaves some in both files."""
        snapshot = hdf5.read_samples(self.path) if self._saved else ()
        seen = [0] * len(self.result.levels)
        for batch in chain(snapshot, self._journal.batches(self.result.run_id)):
            if batch.level < len(seen) and batch.first == seen[batch.level]:
                seen[batch.level] += len(batch.fine)
                yield batch

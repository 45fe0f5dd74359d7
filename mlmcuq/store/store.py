"""A result that is being added to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from mlmcuq.config.errors import InputError, Key, dotted
from mlmcuq.estimators.fields import with_fields
from mlmcuq.estimators.moments import Tally
from mlmcuq.store import hdf5
from mlmcuq.store.files import replacement, writing_result
from mlmcuq.store.journal import Journal
from mlmcuq.store.result import Batch, LevelResult, Result

ADVICE = "Choose another file with -o, or give --overwrite to replace it."


def earlier_result(path: Path, identity: dict[str, Any]) -> Result | None:
    """The result to resume, if there is one. Any other file in its place is refused."""
    if not path.exists() or not path.stat().st_size:
        return None
    try:
        earlier = hdf5.read(path, verify_samples=True)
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
    """Counts each level's samples in order, and only up to its target, so that decisions use whole prefixes.

    A batch that comes before its turn waits, in memory and in the journal. Nothing at `path` changes
    before the first `save`.
    """

    def __init__(self, path: Path, fresh: Result, overwrite: bool) -> None:
        self.path = path.resolve()
        self._journal = Journal(self.path)
        try:
            earlier = None if overwrite else earlier_result(path, fresh.provenance.identity)
            self.result, self._saved = earlier or fresh, earlier is not None
            self._created = not path.exists()
            self._unsaved: list[Batch] = []
            self._waiting: dict[tuple[int, int], Batch] = {}
            self._tallies: list[Tally] = []
            if earlier:
                self._restore(earlier)
        except BaseException:
            self.close()
            raise

    @property
    def counts(self) -> list[int]:
        return [tally.count for tally in self._tallies]

    @property
    def replacing(self) -> bool:
        """Whether the next `save` destroys another result."""
        return not self._saved and not self._created

    def waiting(self, level: int) -> dict[int, int]:
        """The first sample and the end of each batch that waits."""
        return {
            first: first + batch.count for (index, first), batch in self._waiting.items() if index == level
        }

    def add_level(self, level: LevelResult) -> None:
        self.result.levels.append(level)
        self._tallies.append(self._new_tally())

    def name_budget(self, terms: Sequence[str]) -> None:
        """What an earlier version kept of other terms is forgotten."""
        if [*self.result.budget] == [*terms]:
            return
        if self.result.budget:
            self._waiting = {key: replace(batch, budget=None) for key, batch in self._waiting.items()}
            for level in self.result.levels:
                level.budget = None
        self.result.budget = dict.fromkeys(terms)

    def aim(self, targets: Sequence[int]) -> None:
        for index, (level, target) in enumerate(zip(self.result.levels, targets, strict=True)):
            level.target = target
            self._count(index)

    def add(self, batch: Batch) -> None:
        """Takes batches in any order."""
        if self._saved:
            with writing_result(self.path):
                self._journal.append(self.result.run_id, batch)
        else:
            self._unsaved.append(batch)
        self._waiting[batch.level, batch.first] = batch
        self._count(batch.level)

    def discard_past(self, counts: Sequence[int]) -> float:
        """Forgets the waiting batches that go past those counts, and gives their core-seconds."""
        past = [
            key
            for key, batch in self._waiting.items()
            if batch.level >= len(counts) or batch.first + batch.count > counts[batch.level]
        ]
        return float(sum(self._waiting.pop(key).seconds.sum() for key in past))

    def refresh(self) -> None:
        """Brings the levels' statistics up to date."""
        levels, statistics = self.result.levels, [tally.statistics for tally in self._tallies]
        statistics = with_fields(statistics, [level.maps for level in levels], self.result.maps)
        for level, refreshed in zip(levels, statistics, strict=True):
            level.statistics = replace(refreshed, interpolation=self.result.interpolation_errors(level))

    def save(self) -> None:
        self.refresh()
        with writing_result(self.path):
            with replacement(self.path) as partial:
                hdf5.write(partial, self.result, self._counted_samples())
            self._saved, self._unsaved = True, []
            self._journal.start_again(self.result.run_id, self._waiting.values())

    def abandon(self) -> None:
        """Removes the result, if this run began it."""
        if self._created:
            self.path.unlink(missing_ok=True)
            self._journal.start_again(self.result.run_id, ())

    def close(self) -> None:
        self._journal.close()

    def _new_tally(self) -> Tally:
        return Tally(len(self.result.names), "points" in self.result.provenance.identity)

    def _restore(self, earlier: Result) -> None:
        for index, level in enumerate(earlier.levels):
            level.maps = hdf5.read_maps(self.path, index)
            self._tallies.append(self._new_tally())
        for batch in hdf5.read_samples(self.path):
            self._tallies[batch.level].add(batch.fine, batch.coarse)
        for tally, level in zip(self._tallies, earlier.levels, strict=True):
            if level.statistics.count > tally.count:
                tally.restart(level.statistics)
        # A crash just after a snapshot leaves some batches in both files.
        counts = self.counts
        for batch in self._journal.batches(earlier.run_id):
            if batch.level >= len(counts) or batch.first >= counts[batch.level]:
                self._waiting[batch.level, batch.first] = batch
        self._journal.mend()

    def _count(self, index: int) -> None:
        tally, level = self._tallies[index], self.result.levels[index]
        while tally.count < level.target and (batch := self._waiting.pop((index, tally.count), None)):
            if batch.moments:
                tally.restart(tally.statistics + batch.moments)
            else:
                tally.add(batch.fine, batch.coarse)
            level.sample_seconds += batch.seconds
            level.iterations += batch.iterations
            if batch.budget:
                level.budget = level.budget + batch.budget if level.budget else batch.budget
            if level.maps and batch.maps:
                level.maps.statistics += batch.maps

    def _counted_samples(self) -> Iterator[Batch]:
        """In any order, and some perhaps twice."""
        stored = chain(hdf5.read_samples(self.path), self._journal.batches(self.result.run_id))
        counts = self.counts
        for batch in stored if self._saved else self._unsaved:
            if (
                len(batch.fine)
                and batch.level < len(counts)
                and batch.first + batch.count <= counts[batch.level]
            ):
                yield batch

"""What the plans of users' own models share. None runs the model before `start`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlmcuq.config.document import Document
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.config.values import SectionError
from mlmcuq.levels.meshes import input_path
from mlmcuq.methods.user_models.code import ModelError, UserCode
from mlmcuq.methods.user_models.section import Code
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.strategies.sampling import Job
from mlmcuq.study.plan import Plan, located

ASSUMED_RATE = 1.0
"""No fitted rate may exceed it. Too low a one costs a level or two; too high a one hides bias."""
NO_PART_OF_SAMPLES = {"weak_rate", "cost_rate", "mended", "files", "url", "timeout", "by_level"}


@contextmanager
def blamed(level: int, first: int) -> Iterator[None]:
    """Names the sample, of those from `first` on, for which a model failed."""
    try:
        yield
    except ModelError as error:
        raise RunError(f"sample {first + (error.row or 0)} of level {level} failed: {error}") from None


class OwnPlan(Plan):
    config: Any
    """An `OwnConfig`, which has the sections that the code for that kind reads."""
    study_samples = 128
    """On level 0 of a convergence study."""

    def __init__(self, config: Any, document: Document) -> None:
        self._names: list[str] = []
        self._files: dict[str, Path] = {}
        if isinstance(model := config.model, Code):
            with located(document):
                self.code = UserCode(model, document.path.parent)
                self._files = {model.file: self.code.path, **self.code.siblings, **_data(model, document)}
        super().__init__(config, document)

    def start(self, world: RankGroup = SERIAL) -> None:
        with located(self.document):
            self._load()
            # One rank's, since a model may list them in another order on each.
            self._names = world.allgather([] if world.rank else self._first_names())[0]
            try:
                self.config.check_names(self._names)
            except SectionError as fault:
                raise InputError(str(fault), fault.key) from None

    @property
    def names(self) -> list[str]:
        """None before `start`."""
        return self._names

    @property
    def input_files(self) -> dict[str, Path]:
        return super().input_files | self._files

    def model_identity(self, hashes: Mapping[str, str]) -> dict[str, Any]:
        """From the hashes of `input_files`."""
        model = self.config.model
        given = {"kind": model.kind} | model.model_dump(
            mode="json", exclude_defaults=True, exclude=NO_PART_OF_SAMPLES
        )
        if not isinstance(model, Code):
            return given | {"by_level": model.by_level}
        return given | {
            "object": model.name,
            "code": {
                name if name != model.file else "": hashes[name] for name in (model.file, *self.code.siblings)
            },
            "files": {str(i): f"SHA-256 {hashes[name]}" for i, name in enumerate(model.files)},
        }

    def job(self, ranks: int, memory: float) -> Job:
        return replace(super().job(ranks, memory), costly_calls=True)

    def rate_notes(self, given: float | None) -> list[str]:
        note = "The bias is cautious, since the rate α is not known. If you know it, give model.weak_rate."
        return [note] * (not given and len(self.levels) > 1)

    def work(self, count: int) -> list[float]:
        """In seconds, roughly, since the scheduler starts from it."""
        if rate := self.config.model.cost_rate:
            return [1e-6 * 2 ** (rate * index) for index in range(count)]
        return self._default_work(count)

    def _default_work(self, count: int) -> list[float]:
        return super().work(count)

    def _load(self) -> None:
        raise NotImplementedError

    def _first_names(self) -> list[str]:
        raise NotImplementedError


def _data(model: Code, document: Document) -> dict[str, Path]:
    paths = {name: input_path(name, document.path.parent) for name in model.files}
    for index, name in enumerate(model.files):
        try:
            paths[name].open("rb").close()
        except OSError as error:
            raise InputError(
                f"{paths[name]}: cannot read it: {error.strerror}", ("model", "files", index)
            ) from None
    return paths

"""Keeping what is written off the files that were read."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from mlmcuq.config.document import read_document
from mlmcuq.config.errors import InputError
from mlmcuq.store.result import Provenance

WORKING_FILES = ("", ".partial", ".journal", ".journal.partial")
LARGEST_CONFIG = 2**20
"""Bytes. A larger file is not parsed to see whether it is one."""


def spare_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuses a target that is an input under any name, or whose working files would be."""
    present = [path for path in inputs if path.exists()]
    for target in (path.with_name(path.name + end) for path in targets for end in WORKING_FILES):
        if target.exists() and any(map(target.samefile, present)):
            raise InputError(f"{target}: the output would replace an input file. Choose another with -o.")


def spare_origins(target: Path, origins: Iterable[Provenance]) -> None:
    """Refuses any config, and a file with the name or the content of one of those results' inputs.

    A result does not know where its inputs are now, and they may have been edited since.
    """
    if not target.is_file():
        return
    inputs = [item for origin in origins for item in origin.inputs.items()]
    named = {target.name, target.resolve().name} & {PureWindowsPath(name).name for name, _ in inputs}
    what = "a config" if _is_config(target) else "an input file" if named else ""
    with suppress(OSError), target.open("rb") as file:
        if not what and hashlib.file_digest(file, "sha256").hexdigest() in [digest for _, digest in inputs]:
            what = "an input file"
    if what:
        raise InputError(f"{target}: the report would replace {what}. Choose another file with -o.")


def _is_config(path: Path) -> bool:
    if path.suffix.lower() in (".yaml", ".yml"):
        return True
    with suppress(InputError):
        return path.stat().st_size <= LARGEST_CONFIG and "model" in read_document(path).data
    return False

"""What defines a model's samples, and whether an earlier result's still hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlmcuq.config.parts import Part
from mlmcuq.store.result import Provenance, Result


def as_given(section: Part, *without: str) -> dict[str, Any]:
    """Defaults are left out, so that a key which a later release adds changes no identity."""
    return {"kind": section.kind} | section.model_dump(
        mode="json", exclude_defaults=True, exclude=set(without)
    )


class Origin:
    """Of a built-in model, for which its section and its files vouch."""

    def __init__(self, section: Any, files: Mapping[str, Path] | None = None) -> None:
        self.section, self.files = section, dict(files or {})

    def identity(self, hashes: Mapping[str, str]) -> dict[str, Any]:
        """From the files' hashes. Their names do not count."""
        given = as_given(self.section, "solver")
        for value in given.values():
            if isinstance(value, dict) and str(value.get("file")) in hashes:
                value["file"] = f"SHA-256 {hashes[value['file']]}"
        return given

    def required_identity(self, path: Path, identity: dict[str, Any]) -> dict[str, Any]:
        """That which a result at `path` must have, for a run with that identity to resume it."""
        return identity

    def check_samples(self, simulation: Any, path: Path) -> None:
        """Takes stored samples again, if nothing else vouches for them."""

    def notes(self, earlier: Result, now: Provenance) -> list[str]:
        """For a result that goes on under that provenance."""
        return []

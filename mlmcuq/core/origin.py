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


def by_content(given: Mapping[str, Any], hashes: Mapping[str, str]) -> dict[str, Any]:
    """A section's dump with each file's hash for its name, which does not count."""
    found = {key: by_content(part, hashes) if isinstance(part, dict) else part for key, part in given.items()}
    if (name := str(given.get("file"))) in hashes:
        found["file"] = f"SHA-256 {hashes[name]}"
    return found


class Origin:
    """Of a built-in model, for which its section and its files vouch."""

    def __init__(self, section: Any, files: Mapping[str, Path] | None = None) -> None:
        self.section, self.files = section, dict(files or {})

    def identity(self, hashes: Mapping[str, str]) -> dict[str, Any]:
        """From the files' hashes."""
        return by_content(as_given(self.section, "solver"), hashes)

    def required_identity(self, path: Path, identity: dict[str, Any]) -> dict[str, Any]:
        """That which a result at `path` must have, for a run with that identity to resume it."""
        return identity

    def check_samples(self, simulation: Any, path: Path) -> None:
        """Takes stored samples again, if nothing else vouches for them."""

    def notes(self, earlier: Result, now: Provenance) -> list[str]:
        """For a result that goes on under that provenance."""
        return []

"""What any part of a study may have to say before it is built."""

from collections.abc import Mapping, Sequence
from typing import Any

from mlmcuq.meshes.levels import Level
from mlmcuq.report.document import Table


class Remarks:
    @property
    def notes(self) -> Sequence[str]:
        return []

    @property
    def warnings(self) -> Sequence[str]:
        return []

    @property
    def lines(self) -> Sequence[Table | str]:
        """For `mlmc check` alone."""
        return []

    @property
    def identity(self) -> Mapping[str, Any]:
        """What decides its samples beside its section. A result resumes only if that is unchanged."""
        return {}

    def libraries_for(self, levels: Sequence[Level]) -> set[str]:
        """Those that are slow to import, or may be missing, and that it needs for these levels."""
        return set()

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        """For each of its data, the first of those levels that resolves it, and what the others miss."""
        return []

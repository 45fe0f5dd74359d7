"""All that a run of chains needs to go on, and its form in a result file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.fields import Vertices
from mlmcuq.strategies.chains.state import Chains, Draws, Tuning


@dataclass
class Record:
    chains: Chains
    tuning: Tuning
    vertices: list[Vertices]
    """For each level, if a quantity is a field."""
    work: Floats
    """(levels, 3): solves, the lanes that they took, and iterations, since the run began."""
    burn_in: int = 0
    """The draws that were discarded. While it is 0, burn-in goes on."""
    legs: list[Draws] = field(default_factory=list)

    @property
    def levels(self) -> int:
        return len(self.chains.normals)

    @property
    def count(self) -> int:
        return sum(leg.count for leg in self.legs)

    @property
    def draws(self) -> Draws:
        if len(self.legs) > 1:
            self.legs = [Draws.joined(self.legs, axis=1)]
        return self.legs[0]

    def as_tree(self) -> dict[str, Any]:
        """Nested maps and lists of arrays."""
        return {
            "state": vars(self.chains),
            "tuning": vars(self.tuning),
            "vertices": [vertices.arrays for vertices in self.vertices],
            "work": self.work,
            "burn_in": self.burn_in,
        } | ({"draws": vars(self.draws)} if self.legs else {})

    @classmethod
    def from_tree(cls, tree: Mapping[str, Any]) -> "Record":
        def made(kind: Any, parts: Mapping[str, Any]) -> Any:
            return kind(*(parts[part.name] for part in fields(kind)))

        return cls(
            made(Chains, tree["state"]),
            made(Tuning, tree["tuning"]),
            [Vertices(**vertices) for vertices in tree["vertices"]],
            np.array(tree["work"]),
            int(tree["burn_in"]),
            [made(Draws, tree["draws"])] if "draws" in tree else [],
        )

"""All that a run of chains needs to go on, and its form in a result file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.fields import Vertices
from mlmcuq.strategies.chains.learning import Learning
from mlmcuq.strategies.chains.linearisation import Linearisation
from mlmcuq.strategies.chains.state import Chains, Draws, Guide, Tuning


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
    learning: Learning | None = None
    """If the proposals are informed."""
    guide: Guide | None = None
    linear: Linearisation | None = None
    """These two are None until they are next needed."""
    prior: Floats | None = None
    """(draws, quantities and observations), on the finest level."""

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
        parts = {"learning": self.learning, "guide": self.guide, "linear": self.linear}
        optional = {name: vars(part) for name, part in parts.items() if part}
        return (
            optional
            | ({} if self.prior is None else {"prior": self.prior})
            | {
                "state": vars(self.chains),
                "tuning": vars(self.tuning),
                "vertices": [vertices.arrays for vertices in self.vertices],
                "work": self.work,
                "burn_in": self.burn_in,
            }
            | ({"draws": vars(self.draws)} if self.legs else {})
        )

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
            made(Learning, tree["learning"]) if "learning" in tree else None,
            made(Guide, tree["guide"]) if "guide" in tree else None,
            made(Linearisation, tree["linear"]) if "linear" in tree else None,
            tree.get("prior"),
        )

"""A measured figure, and what it must reach."""

import math
from dataclasses import dataclass

from mlmcuq.report.document import number


@dataclass(frozen=True)
class Target:
    name: str
    value: float
    least: float = -math.inf
    most: float = math.inf

    @property
    def met(self) -> bool:
        return self.least <= self.value <= self.most

    @property
    def row(self) -> list[str]:
        limit = f"≥ {self.least}" if math.isfinite(self.least) else f"≤ {self.most}"
        return [
            self.name,
            number(self.value, 4 if self.value >= 1000 else 3),
            limit,
            "yes" if self.met else "NO",
        ]

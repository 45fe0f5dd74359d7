"""Whether the chains agree.

Split R-hat's excess over 1 is about the number of chains over their effective samples. So the usual limit of
1.01, which asks four chains for 400 of those, asks 32 for 3,200. Informed chains are held to it in four
groups, which shows a drift that they share. One by one they are held to 1.05, which a single chain in 32
breaks if it stays in another mode.
"""

from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators import mixing
from mlmcuq.strategies.chains.state import Draws

STRICT, LOOSE = 1.01, 1.05


@dataclass(frozen=True)
class Agreement:
    """Each R-hat is for the quantities, and then the misfit."""

    split: Floats
    nested: Floats
    """NaN unless the proposals are informed."""
    limit: float
    """Of the split one."""

    @classmethod
    def of(cls, draws: Draws, informed: bool) -> "Agreement":
        nested = [mixing.nested_r_hat(series) if informed else np.nan for series in _watched(draws)]
        return cls(split_r_hats(draws), np.array(nested), LOOSE if informed else STRICT)

    @property
    def tests(self) -> dict[str, tuple[Floats, float]]:
        return {"split R-hat": (self.split, self.limit), "nested R-hat": (self.nested, STRICT)}

    @property
    def excess(self) -> float:
        """About how many times as many draws the chains need. They agree if it is at most 1."""
        return max((worst(values) - 1) / (limit - 1) for values, limit in self.tests.values())


def split_r_hats(draws: Draws) -> Floats:
    return np.array([mixing.split_r_hat(series) for series in _watched(draws)])


def worst(r_hats: Floats) -> float:
    return float(np.nanmax([1, *r_hats]))


def _watched(draws: Draws) -> list[Floats]:
    return [*np.moveaxis(draws.values[:, :, -1], -1, 0), draws.misfits[:, :, -1]]

"""What chains are given, what they carry from step to step, and what they leave behind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints, Lanes

KEPT_NORMALS = 64
"""Each draw's normals are kept if the finest level has no more than this."""
STEPS, SOLVES, ACCEPTED = range(3)

Slopes = Callable[[Lanes], tuple[Lanes, Callable[[Lanes], Lanes]]]
"""From normals to the predictions, and the map from a gradient by those to that by the normals.

That serves until the next call. A sample that has no value is only not finite."""


class Forward(Protocol):
    """Nested levels, as maps from standard normals. Arrays have a row for each chain."""

    def size(self, level: int) -> int:
        """How many normals the level takes."""

    def outputs(self, level: int, normals: Floats) -> Floats:
        """The quantities, then the prediction of each observation, then the values of any maps."""

    def restrict(self, level: int, normals: Floats) -> Floats:
        """R z: the normals of the level below. R Rᵀ = I, so standard ones stay standard."""

    def extend(self, level: int, below: Floats) -> Floats:
        """Rᵀ z."""

    def slopes(self, level: int) -> Slopes | None:
        """None if the level has no adjoint."""

    def leading(self, level: int, count: int) -> Floats:
        """About so many orthonormal rows, along which the normals change the inputs most."""


@dataclass(frozen=True)
class Problem:
    seed: int
    quantities: int
    observed: Floats
    noise_sd: Floats
    """One for each observation."""
    random_walk: bool = False
    named: tuple[int, ...] = ()
    """The quantities that the last observations are of. The others have columns of their own."""

    @property
    def predictions(self) -> slice:
        return slice(self.quantities, self.quantities + len(self.observed))

    @property
    def field(self) -> slice:
        return slice(self.predictions.stop, None)


@dataclass(frozen=True)
class Tuning:
    steps: Floats
    """(levels,): δ or β, for the normals that each level adds."""
    jitter: Floats
    """(): the standard deviation of the logarithm of a random factor on level 0's step."""
    subchains: Ints
    """(levels − 1,): each level's steps for one step of the next."""
    shifts: Floats
    """(levels, observations): added to each level's predictions. The finest level's are 0."""
    widths: Floats
    """(levels, observations): σ_l. The finest level's are the noise's."""
    radii: Floats
    """(levels,): beyond this norm of the scaled residuals, −log π_l grows linearly. The finest's is ∞."""
    rescue: float
    """A proposal that lowers a level's own −log π_l by more is accepted. After burn-in it is ∞."""


@dataclass(frozen=True)
class Guide:
    """A normal law near one level's posterior: the prior, but along the directions that the data inform."""

    level: int
    """The one that proposes. Those below it only follow."""
    directions: Floats
    """(rank, normals), orthonormal."""
    centre: Floats
    scales: Floats
    """(rank,): the mean and the standard deviation along each."""
    leaps: int
    """The gradients in a trajectory. With none, a proposal is one step of Crank–Nicolson about this law."""


def as_lanes(rows: Floats) -> Lanes:
    """Spare lanes repeat the last row."""
    blocks, size = -(-len(rows) // LANES), rows.shape[1]
    if spare := LANES * blocks - len(rows):
        rows = np.concatenate([rows, *[rows[-1:]] * spare])
    lanes = kernels.empty(blocks, size)
    lanes[:] = rows.reshape(blocks, LANES, size).swapaxes(1, 2)
    return lanes


def window(subchain: int) -> int:
    """How many of a subchain's last states count, and may be passed on."""
    return (subchain + 1) // 2


@dataclass(frozen=True)
class ByChain:
    """Each part is an array with a row for each chain, or a list of those, one for each level."""

    def rows(self, chains: slice) -> Self:
        parts = (getattr(self, part.name) for part in fields(self))
        return type(self)(
            *([level[chains] for level in p] if isinstance(p, list) else p[chains] for p in parts)
        )

    @classmethod
    def joined(cls, pieces: Sequence[Self], axis: int = 0) -> Self:
        def join(parts: list[Any]) -> Any:
            if isinstance(parts[0], list):
                return [np.concatenate(level, axis) for level in zip(*parts, strict=True)]
            return np.concatenate(parts, axis)

        return cls(*(join([getattr(piece, part.name) for piece in pieces]) for part in fields(cls)))


@dataclass(frozen=True)
class Chains(ByChain):
    normals: list[Floats]
    """The finest level's state, and its restrictions."""
    outputs: list[Floats]
    clocks: Ints
    """(chains, levels): all steps ever taken. They number the random draws."""
    tallies: Ints
    """(chains, levels, 3): STEPS, SOLVES and ACCEPTED. These and the sums below start afresh together."""
    field_sums: list[Floats]
    """(chains, vertices): all that each level's fields have added to the telescoping sum."""
    field_mean: Floats
    field_squares: Floats
    """(chains, vertices): the finest level's running mean, and its sum of squared deviations."""

    @property
    def acceptance(self) -> Floats:
        """Of each level, over all chains. It is never 0 or 1."""
        totals = self.tallies.sum(axis=0)
        return (totals[:, ACCEPTED] + 0.5) / (totals[:, SOLVES] + 1)

    def afresh(self) -> "Chains":
        """The same states, with nothing counted."""
        sums, (tallies, mean, squares) = (
            [np.zeros_like(part) for part in parts]
            for parts in (self.field_sums, (self.tallies, self.field_mean, self.field_squares))
        )
        return Chains(self.normals, self.outputs, self.clocks, tallies, sums, mean, squares)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Draws(ByChain):
    """A draw is one step of the finest level."""

    values: Floats
    """(chains, draws, levels, quantities): F_l at the finest level's state."""
    misfits: Floats
    """(chains, draws, levels): ‖F_obs − F_l‖² / 2σ² there, with the noise's own σ on every level."""
    terms: Floats
    """(chains, draws, levels, quantities): the draw's share of F̂_0, and of each Q̂_l."""
    normals: Floats
    """(chains, draws, normals or 0)."""

    @property
    def count(self) -> int:
        return self.values.shape[1]

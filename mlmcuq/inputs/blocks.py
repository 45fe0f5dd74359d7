"""The sampler `blocks`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from mlmcuq.arrays import Floats, Ints, Lanes
from mlmcuq.config import traits
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.values import Count, about
from mlmcuq.core.costs import VECTOR_BYTES, Cost, Stopwatch, rank_share
from mlmcuq.core.inputs import Directions, Input, Sampler, Sites
from mlmcuq.inputs.gaussian import GaussianSection
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.waves import Waves
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.rank_group import SERIAL, RankGroup

MOST_BLOCKS = 2**26
TIE = 1e-7
"""In blocks. A point on a face belongs to the block beyond it, however its position was rounded."""


class Blocks(GaussianSection):
    """[Blocks](sites.md#blocks) of equal size, each with an independent k."""

    implementation = "mlmcuq.inputs.blocks:BlocksInput"
    offers = GaussianSection.offers | {traits.HIGHER_DEGREES}

    kind: Literal["blocks"] = "blocks"
    cells: Annotated[
        list[Count],
        Field(min_length=2, max_length=3),
        about("The number of blocks along each axis"),
    ]


@dataclass(frozen=True, eq=False)
class BlocksField:
    matrix: LaneMatrix
    mean: float

    def at_points(self, normals: Lanes) -> Lanes:
        values = self.matrix @ normals
        values += self.mean
        return values

    def transposed(self, slopes: Lanes) -> Lanes:
        return self.matrix.T @ slopes


class BlocksSampler(Sampler):
    def __init__(self, fields: Sequence[BlocksField], counts: Sequence[int]) -> None:
        super().__init__(fields, math.prod(counts))
        self._counts = counts

    def directions(self, group: RankGroup) -> Directions:
        """Long waves over the blocks. Every rank draws all the normals."""
        axes = [CellAxis(np.arange(count + 1.0)) for count in self._counts]
        factors = [sp.eye_array(count, format="csr") for count in self._counts]
        return Waves(axes, factors, slice(0, self._counts[0]), SERIAL)


class BlocksInput(Input):
    """Over the first mesh's bounding box, whichever levels are used. It is its own `Prior`."""

    order = 1.0
    """The flow is singular where blocks meet in a corner, and faces may cut cells."""

    def __init__(self, section: Blocks, levels: Sequence[Level], key: Key) -> None:
        self.counts, dimension = section.cells, levels[0].shape.dimension
        if len(self.counts) != dimension:
            raise InputError(f"has {len(self.counts)} numbers, but the mesh is {dimension}D", (*key, "cells"))
        if (count := math.prod(self.counts)) > MOST_BLOCKS:
            raise InputError(f"makes {count:,} blocks, and the most is {MOST_BLOCKS:,}", (*key, "cells"))
        self.mean, self.variance, self.median = section.mean, section.theta_variance, math.exp(section.mean)
        self._spread, self._facts = section.spread_lines(self.variance), section.facts
        self._low, high = levels[0].meshes.bounds
        self._widths, self.rough_within = (high - self._low) / self.counts, math.sqrt(dimension)

    @property
    def prior(self) -> "BlocksInput":
        return self

    def scaled(self, points: Floats) -> Floats:
        return (points - self._low) / self._widths

    def covariance(self, first: Floats, second: Floats) -> Floats:
        return self.variance * np.equal.outer(self._numbers(first), self._numbers(second))

    @property
    def facts(self) -> dict[str, float]:
        return self._facts

    @property
    def lines(self) -> list[str]:
        sizes = " × ".join(f"{width:.4g}" for width in self._widths)
        return [f"Blocks: {' × '.join(map(str, self.counts))}, each {sizes}.", *self._spread]

    def maps(self, mesh: Mesh, theta: Floats) -> dict[str, Floats]:
        return {"block": 1.0 + self._numbers(mesh.centres)}

    def cells_per_range(self, level: Level) -> float:
        return float(np.where(np.array(self.counts) > 1, self._widths / level.spacing, np.inf).min()) + TIE

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        blocks, points = math.prod(self.counts), level.cells * level.points_per_cell
        return Cost(1e-9 * (2 * blocks + points), VECTOR_BYTES * blocks + rank_share(16 * points, ranks))

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> BlocksField:
        numbers = self._numbers(sites.all_positions)
        matrix = sp.csr_array(
            (np.full(len(numbers), math.sqrt(self.variance)), numbers, np.arange(len(numbers) + 1)),
            shape=(len(numbers), math.prod(self.counts)),
        )
        return BlocksField(LaneMatrix(matrix if sites.means is None else sites.means @ matrix), self.mean)

    def variances(self, field: BlocksField, sites: Sites) -> Floats:
        return np.full(len(sites.positions), self.variance)

    def couple(self, fields: Sequence[BlocksField]) -> Sampler:
        return BlocksSampler(fields, self.counts)

    def _numbers(self, points: Floats) -> Ints:
        places = np.floor(self.scaled(points) + TIE).astype(np.int64)
        return np.ravel_multi_index(tuple(places.T), self.counts, mode="clip")

"""Fields on the meshes of several levels, coupled through one white noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Lanes, Sparse
from mlmcuq.config.errors import InputError
from mlmcuq.core.inputs import MOST_DIRECTIONS, NOT_NESTED, Sampler
from mlmcuq.inputs.matern.haar import Haar
from mlmcuq.inputs.matern.on_mesh import noise
from mlmcuq.inputs.matern.on_mesh.equation import MeshEquation
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.levels import Level
from mlmcuq.rank_group import RankGroup


@dataclass(frozen=True, eq=False)
class MeshField:
    level: Level
    equation: MeshEquation
    weights: Sparse
    """From the equation's unknowns to θ − mean at the sites."""
    mean: float

    @cached_property
    def _transfer(self) -> LaneMatrix:
        return LaneMatrix(self.weights)

    def at_points(self, unknowns: Lanes) -> Lanes:
        values = self._transfer @ unknowns
        values += self.mean
        return values


class MeshSampler(Sampler):
    def __init__(self, fields: Sequence[MeshField]) -> None:
        self._equations = list(dict.fromkeys(field.equation for field in fields))
        pieces = noise.meeting(self._equations, _nested(fields))
        self._loads = [LaneMatrix(factor) for factor in noise.noise_factors(self._equations, pieces)]
        super().__init__(fields, self._loads[0].shape[1])
        # For each normal, its cell and its share of the noise's integral. Those of no piece have no share.
        volumes = pieces.factors.sum(axis=1) ** 2
        rest = (0, self.noise_size - volumes.size)
        self._cells = np.pad(np.repeat(pieces.parents[0], volumes.shape[1]), rest)
        self._volumes = np.pad(volumes.ravel(), rest)

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        found = {
            equation: equation.smooth(load @ normals)
            for equation, load in zip(self._equations, self._loads, strict=True)
        }
        return [found[field.equation] for field in self.fields]

    def directions(self, group: RankGroup) -> Haar:
        """The noise's integrals over halves of the mesh's box, and halves of those."""
        finest = self._equations[0]
        corners, dimension = finest.corners, finest.space.mesh.dimension
        low, high = corners[: finest.inside].min(axis=(0, 1)), corners[: finest.inside].max(axis=(0, 1))
        centres = corners.mean(axis=1)[self._cells]
        nearest = centres.clip(low, high)
        variances = self._volumes * np.exp(-2 * np.linalg.norm(centres - nearest, axis=1).clip(max=30))
        places = (nearest - low) / (high - low)
        counts, groups = np.ones(dimension, np.int64), []
        while counts.prod() < MOST_DIRECTIONS:
            counts[((high - low) / counts).argmax()] *= 2
            boxes = np.ravel_multi_index((places * counts).astype(np.int64).T, counts, mode="clip")
            groups.append(np.unique(boxes, return_inverse=True)[1])
        return Haar(groups, variances)

    def restriction(self, coarse: Sampler) -> tuple[LaneMatrix, LaneMatrix]:
        fields = [self.fields[0], coarse.fields[0]]
        if not _nested(fields):
            raise InputError(NOT_NESTED, ("levels",))
        equations = [field.equation for field in fields]
        pieces, below = noise.meeting(equations, True), equations[1]
        parents, count = pieces.parents[1], len(below.unit_mass)
        blocks = np.linalg.inv(noise.unit_factor(below)) @ noise.local_factors(equations, pieces)[1]
        blocks /= np.sqrt(below.volumes[parents])[:, None, None]
        matrix = noise.by_rows(parents[:, None] * count + np.arange(count), blocks, coarse.noise_size)
        return LaneMatrix(matrix), LaneMatrix(matrix.T)


def _nested(fields: Sequence[MeshField]) -> bool:
    return all(field.level.meshes is fields[0].level.meshes for field in fields)

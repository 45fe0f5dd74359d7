"""The random field that a config describes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.config.schema import Config, Sampler
from mlmcuq.flow.data import cell_values, trial_points
from mlmcuq.inputs.kl.expansion import Expansion
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.embedding import Embedding, default_gaps
from mlmcuq.inputs.matern.section import KarhunenLoeve, MaternSampler, MixedSpde
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.locate import nearest_places
from mlmcuq.meshes.mesh import Mesh

EVEN_LIMIT = 1.25
"""The mixed sampler's box has even cells along an axis where grading would save no more than this."""


def variances(sampler: MaternSampler, mesh: Mesh, points: Floats) -> Floats:
    """At points (cells, points per cell, dimension)."""
    return cell_values(mesh, sampler.variance, ("sampler", "variance"), points, "non-negative")[..., 0]


def kappas(sampler: MaternSampler, mesh: Mesh, points: Floats) -> Floats:
    """The same, for a length that varies in space."""
    assert not isinstance(sampler.length, list)
    lengths = cell_values(mesh, sampler.length, ("sampler", sampler.length_key), points, "positive")
    return sampler.kappa_from(lengths[..., 0])


def kappa_ratios(
    embedding: Embedding, sampler: MaternSampler, mesh: Mesh, centres: Sequence[Floats]
) -> Floats:
    """κ(x) / κ on the grid of those scaled positions, in C order. Outside the mesh it is that near by.

    `mesh` is the unrefined one, which every rank has.
    """
    box = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, len(centres))
    if isinstance(sampler.length, list):
        return np.ones(len(box))
    cells, weights = nearest_places(
        mesh, np.clip(embedding.low + box / embedding.matern.kappas, *mesh.bounds)
    )
    weights += 1e-3 * (1 / weights.shape[1] - weights)  # off the boundary, like the trial points
    regions: dict[str, Ints] = {
        name: np.flatnonzero(np.isin(cells, own)) for name, own in mesh.regions.items()
    }
    chosen = replace(mesh, cells=mesh.cells[cells], regions=regions, whole=mesh)
    return (
        kappas(sampler, chosen, weights[:, None] @ mesh.points[chosen.cells])[:, 0]
        / embedding.matern.kappas[0]
    )


def matern(sampler: MaternSampler | None, level: Level) -> Matern | None:
    """None if the input is not random."""
    if not sampler:
        return None
    dimension, variance, spread = level.shape.dimension, sampler.variance, 1.0
    if not isinstance(variance, float):
        mesh = level.meshes.mesh(0)
        variance = float(variances(sampler, mesh, trial_points(mesh)).max()) or 1.0
    if isinstance(sampler.length, list):
        found = [sampler.kappa_from(length) for length in sampler.length]
    else:
        mesh = level.meshes.mesh(0)
        local = kappas(sampler, mesh, trial_points(mesh))
        found, spread = [float(local.min())], float(local.max() / local.min())
    if len(found) not in (1, dimension):
        cause = f"has {len(found)} lengths, but the mesh is {dimension}D: give one, or one for each axis"
        raise InputError(cause, ("sampler", sampler.length_key))
    return Matern(
        sampler.smoothness, variance, sampler.mean, tuple(found * (dimension // len(found))), spread
    )


def embedding(config: Config, law: Matern | None, levels: list[Level]) -> Embedding | None:
    if not law or not (sampler := config.field):
        return None
    lows, highs = zip(*(level.meshes.bounds for level in levels), strict=True)
    padding = 0.0 if config.on_mesh else sampler.padding
    gaps = default_gaps(law) if padding is None else np.full(law.dimension, padding)
    mixed, limit = isinstance(sampler, MixedSpde), 0.0
    # Even cells of unrelated meshes would end in different places.
    if mixed and config.levels.kind != "meshes":
        limit = EVEN_LIMIT if sampler.padding is None else math.inf
    return Embedding(law, np.min(lows, axis=0), np.max(highs, axis=0), gaps, levels[0], mixed, limit)


def expansion(config: Config, levels: list[Level]) -> Expansion | None:
    """On the first mesh's domain, whichever levels are used."""
    if not isinstance(config.sampler, KarhunenLoeve):
        return None
    lows, highs = zip(*(level.meshes.bounds for level in levels), strict=True)
    return Expansion(config.sampler, levels[0].meshes, np.min(lows, axis=0), np.max(highs, axis=0))


def is_stationary(sampler: Sampler) -> bool:
    return (
        isinstance(sampler, MaternSampler)
        and isinstance(sampler.variance, float)
        and isinstance(sampler.length, list)
    )

"""A Gaussian input, conditioned on each level by that level's own values at the measurements.

So a level's law does not depend on which other it is coupled with, and the telescoping sum stays exact.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints, Lanes, as_rows
from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError, Key
from mlmcuq.core.costs import Cost, Stopwatch, rank_share
from mlmcuq.core.inputs import Input, Sampler, Setting, Sites, ability
from mlmcuq.inputs.joint import JointSampler
from mlmcuq.inputs.measured import judging
from mlmcuq.inputs.measured.kriging import Kriging
from mlmcuq.inputs.measured.placing import Placed
from mlmcuq.inputs.measured.reading import measurements
from mlmcuq.inputs.measured.section import Measured
from mlmcuq.inputs.measured.spreading import Spreading, width
from mlmcuq.inputs.wrapper import WrappedField, Wrapper
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.rank_group import RankGroup
from mlmcuq.report.document import Document
from mlmcuq.resolution.verdict import Resolution

STREAM, PILOT_BLOCKS = 2**32 - 5, 4
WELL_SPREAD = 0.02
"""If no eigenvalue of K is under this share of the variance, it magnifies little, and needs no pilot."""


class Errors:
    """The measurements' errors, in standard deviations. All levels share them."""

    def at_points(self, normals: Lanes) -> Lanes:
        return normals

    transposed = at_points


@dataclass(frozen=True, eq=False)
class Readings:
    """From a rank's values, which end in those at its share of the measurements, to the values at all."""

    share: Ints
    count: int
    group: RankGroup

    def __call__(self, values: Lanes) -> Lanes:
        found = np.zeros((len(values), self.count, LANES))
        found[:, self.share] = values[:, values.shape[1] - len(self.share) :]
        return self.group.sum(found)


class Conditioning:
    """One level's."""

    def __init__(self, kriging: Kriging, sites: Sites, readings: Readings, drawn: Floats | None) -> None:
        self._kriging, self._readings, self._count = kriging, readings, len(sites.positions)
        self._inverse = LaneMatrix(-kriging.inverse(drawn))
        self._spreading = Spreading(kriging.prior, sites.positions, kriging.points)
        tolerance = sites.mesh.tolerance
        nearest = scipy.spatial.KDTree(kriging.points).query(sites.positions, distance_upper_bound=tolerance)[
            1
        ]
        self._hits = np.flatnonzero(nearest < len(kriging.points))
        self._nearest = nearest[self._hits]

    def __call__(self, values: Lanes, errors: Lanes | None = None) -> Lanes:
        kriging, drawn = self._kriging, self._readings(values)
        drawn -= kriging.prior.mean
        noise = 0.0 if errors is None else kriging.noise_sd * errors
        drawn += noise
        amplitudes = self._inverse @ drawn
        amplitudes += kriging.amplitudes[:, None]
        theta = self._spreading @ amplitudes
        theta += values[:, : self._count]
        if len(self._hits):  # the same in the limit, but exact even where a site takes its cell's mean
            at_data = kriging.theta[:, None] - noise - kriging.noise_sd**2 * amplitudes
            theta[:, self._hits] = at_data[:, self._nearest]
        return theta

    def transposed(self, slopes: Lanes) -> Lanes:
        return self.parted(slopes)[0]

    def parted(self, slopes: Lanes) -> list[Lanes]:
        """On one rank, from a gradient by θ to those by the source's values and by the errors."""
        noise_sd, at_data = self._kriging.noise_sd, np.zeros((len(slopes), len(self._kriging.points), LANES))
        np.add.at(at_data.swapaxes(0, 1), self._nearest, slopes[:, self._hits].swapaxes(0, 1))
        slopes[:, self._hits] = 0
        drawn = self._inverse.T @ (self._spreading.transposed(slopes) - noise_sd**2 * at_data)
        return [np.concatenate([slopes, drawn], axis=1), noise_sd * (drawn - at_data)]


@dataclass(frozen=True, eq=False)
class NoisyField:
    source: Any
    conditioning: Callable[..., Lanes]

    def join(self, values: Sequence[Lanes]) -> Lanes:
        return self.conditioning(*values)

    def parted(self, slopes: Lanes, widths: Sequence[int]) -> list[Lanes]:
        found: list[Lanes] = ability(self.conditioning, "parted")(slopes)
        return found


class MeasuredInput(Wrapper):
    placed: Placed
    kriging: Kriging
    _places: Floats
    _notes: list[str]
    _files: dict[str, Path]

    def __init__(self, source: Input, section: Measured, key: Key) -> None:
        super().__init__(source)
        self._section, self._key = section, key
        self.adds_detail &= not section.noise_sd

    def for_model(self, setting: Setting) -> Self:
        section, prior, mesh = self._section, self.source.prior, setting.meshes.mesh(0)
        if not prior.variance:
            raise InputError("needs a field that varies, but the variance is 0", self._key)
        path = input_path(section.file, setting.folder) if section.file else None
        given, notes = measurements(section, path, mesh.axes, self._key)
        ready = copy.copy(self)
        ready.placed = placed = Placed(given, setting, section.noise_sd > 0)
        judging.refuse_absurd(placed.measurements, placed.theta - prior.mean, math.sqrt(prior.variance))
        ready.kriging = Kriging(prior, placed.measurements.points, placed.theta, section.noise_sd)
        ready._places = judging.trial_places(setting.zone or mesh)
        judging.refuse_conflicts(placed.measurements, ready.kriging, ready._places)
        ready._notes, ready._files = notes, {section.file: path} if section.file and path else {}
        return ready

    def wrap(self, level: Level, sites: Sites, watch: Stopwatch) -> WrappedField:
        kriging = self.kriging
        readings = Readings(_share(kriging.points, sites), len(kriging.points), sites.group)
        source = self.source.at(level, replace(sites, further=kriging.points[readings.share]), watch)
        well_spread = kriging.values[0] >= WELL_SPREAD * kriging.prior.variance
        drawn = None if well_spread else self._pilot(source, readings)
        return WrappedField(source, Conditioning(kriging, sites, readings, drawn))

    def couple(self, fields: Sequence[WrappedField]) -> Sampler:
        if not self._section.noise_sd:
            return super().couple(fields)
        source = self.source.couple([field.source for field in fields])
        errors = Sampler([Errors()] * len(fields), len(self.kriging.points))
        return JointSampler([NoisyField(field.source, field.change) for field in fields], [source, errors])

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        count = len(self.kriging.points)
        entries = level.cells * level.points_per_cell * width(self.kriging.prior, self.kriging.points)
        more = Cost(5e-11 * (entries + count**2), rank_share(8 * entries, ranks) + 16 * count**2)
        return self.source.cost(level, ranks) + more

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        """What is left in doubt lies between the measurements, so a level needs two cells in a usual gap."""
        prior, found = self.kriging.prior, self.source.resolutions(levels)
        if prior.rough_within:  # all levels have the same field
            return found
        tree = scipy.spatial.KDTree(prior.scaled(self.kriging.points))
        half_gap = np.median(tree.query(prior.scaled(self._places))[0])
        steps = (prior.scaled(np.diag(level.spacing)) - prior.scaled(0 * level.spacing) for level in levels)
        resolving = [np.linalg.norm(step, axis=1).max() <= half_gap for step in steps]
        return [*found, Resolution.of(resolving, "the gaps between the measurements")]

    def maps(self, mesh: Mesh, theta: Floats) -> dict[str, Floats]:
        mean = self.kriging.mean(mesh.centres)
        return super().maps(mesh, theta) | {"kriged_theta": mean}

    @property
    def files(self) -> dict[str, Path]:
        return self._files

    @property
    def boreholes(self) -> list[tuple[str, Any]]:
        return list(zip(self.placed.measurements.names, self.placed.measurements.points, strict=True))

    @property
    def notes(self) -> list[str]:
        return [*self.source.notes, *self._notes, *self.placed.notes]

    @property
    def warnings(self) -> list[str]:
        doubts = judging.doubts(self.placed.measurements, self.kriging)
        return [*self.source.warnings, *self.placed.warnings, *doubts]

    @property
    def lines(self) -> Document:
        found, theta = self.placed.measurements, self.placed.theta
        least, most = np.exp([found.logarithms.min(), found.logarithms.max()])
        return [
            *self.source.lines,
            f"Measurements: {len(found):,}, with k from {least:.3g} to {most:.3g}. Their geometric mean is "
            f"{math.exp(theta.mean() - self.kriging.prior.mean):.3g} times the model's median.",
            *judging.variograms(self.kriging),
        ]

    @property
    def expectations(self) -> dict[str, float]:
        """The source's would be those of a field that the model never sees."""
        return {}

    def _pilot(self, source: Any, readings: Readings) -> Floats:
        """The level's own field at the measurements, less its mean, for fixed normals."""
        sampler = self.source.couple([source])
        blocks = (
            kernels.normals(0, STREAM, LANES * block, 1, sampler.noise_size, sampler.noise_start)
            for block in range(PILOT_BLOCKS)
        )
        return np.vstack([as_rows(readings(sampler(z)[0])) for z in blocks]) - self.kriging.prior.mean


def _share(points: Floats, sites: Sites) -> Ints:
    """Those that this rank reads the field at. Each goes to the first whose sites' box is nearest to it."""
    group, positions = sites.group, sites.positions
    gaps = np.linalg.norm(points - points.clip(positions.min(axis=0), positions.max(axis=0)), axis=1)
    readers = group.min(np.where(gaps == group.min(gaps), group.rank, group.size))
    return np.flatnonzero(readers == group.rank)

"""Each zone's input sees the zone as its whole mesh, so its grid has the zone's extent and spacing."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import Floats, Ints, Lanes
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.values import ByRegion
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.inputs import Input, Sampler, Setting, Sites, Source
from mlmcuq.flow.data import region_cells
from mlmcuq.inputs.joint import JointSampler, split
from mlmcuq.inputs.zones.section import Zones
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import cell_volumes, submesh
from mlmcuq.report.document import Document


@dataclass(frozen=True, eq=False)
class ZonesField:
    parts: Sequence[Any]
    """Each zone's field."""
    rows: Ints
    """Where each site is among the zones' values in turn."""
    means: LaneMatrix | None

    def join(self, values: Sequence[Lanes]) -> Lanes:
        theta = kernels.empty(len(values[0]), len(self.rows))
        np.take(np.concatenate(values, axis=1), self.rows, axis=1, out=theta, mode="clip")
        return self.means @ theta if self.means else theta

    def parted(self, slopes: Lanes, widths: Sequence[int]) -> list[Lanes]:
        """The transpose of `join`. No two sites have the same row."""
        found = np.zeros((len(slopes), sum(widths), slopes.shape[2]))
        found[:, self.rows] = self.means.T @ slopes if self.means else slopes
        return split(found, widths)


class ZonesInput(Input):
    needs_all_points = True

    def __init__(self, section: Zones, levels: Sequence[Level], key: Key) -> None:
        self._section, self._key = section, key
        distinct = dict.fromkeys(level.meshes for level in levels)
        self._meshes = {meshes: self._cut(meshes) for meshes in distinct}
        self.parts: dict[str, Input] = {
            name: part.inputs(self._within(name, levels), (*key, "regions", name))["theta"]
            for name, part in section.regions.items()
        }
        parts = self.parts.values()
        volumes = [cell_volumes(zone.mesh(0)).sum() for zone in self._meshes[levels[0].meshes].values()]
        self.median = math.exp(np.average([math.log(part.median) for part in parts], weights=volumes))
        self.random, self.order = any(part.random for part in parts), min(part.order for part in parts)

    def for_levels(self, levels: Sequence[Level], required: int) -> Self:
        placed = copy.copy(self)
        placed.parts = {
            name: part.for_levels(self._within(name, levels), required) for name, part in self.parts.items()
        }
        return placed

    def for_model(self, setting: Setting) -> Self:
        placed, zones = copy.copy(self), self._meshes[setting.meshes]
        placed.parts = {
            name: part.for_model(replace(setting, zone=zones[name].mesh(0)))
            for name, part in self.parts.items()
        }
        return placed

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> ZonesField:
        fields, count = [], 0
        rows = np.empty(sites.points.shape[:2], dtype=np.int64)
        for (name, part), cells in zip(self.parts.items(), self._cells(sites.mesh), strict=True):
            (inner,) = self._within(name, [level])
            whole = inner.meshes.mesh(0)
            # One cell stands in on a rank that has none of the zone, since the others may wait for it.
            mesh = _part(sites.mesh, cells) if len(cells) else _part(whole, np.array([0]))
            points = sites.points[cells] if len(cells) else Sites.at_centres(mesh).points
            within = Sites(replace(mesh, whole=whole), points, sites.group, by_firedrake=sites.by_firedrake)
            fields.append(part.at(inner, within, watch))
            rows[cells] = count + np.arange(len(cells) * rows.shape[1]).reshape(-1, rows.shape[1])
            count += len(within.positions)
        return ZonesField(fields, rows.ravel(), None if sites.means is None else LaneMatrix(sites.means))

    def couple(self, fields: Sequence[ZonesField]) -> Sampler:
        by_zone = zip(self.parts.values(), zip(*(field.parts for field in fields), strict=True), strict=True)
        return JointSampler(fields, [part.couple(inner) for part, inner in by_zone])

    @property
    def sources(self) -> list[Source]:
        return [Source(name) for name, part in self.parts.items() if part.random]

    def source_sizes(self, sampler: Any) -> list[int]:
        pairs = zip(self.parts.values(), sampler.parts, strict=True)
        return [inner.noise_size for part, inner in pairs if part.random]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        return sum((part.cost(inner, ranks) for part, inner in self._on(level)), Cost())

    def cells_per_range(self, level: Level) -> float:
        return min(part.cells_per_range(inner) for part, inner in self._on(level))

    def libraries_for(self, levels: Sequence[Level]) -> set[str]:
        return {name for part in self.parts.values() for name in part.libraries_for(levels)}

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        return [
            found
            for name, part in self.parts.items()
            for found in part.resolutions(self._within(name, levels))
        ]

    def maps(self, mesh: Mesh, theta: Floats) -> dict[str, Floats]:
        """A zone that lacks another's map has NaN there."""
        found: dict[str, Floats] = {}
        for number, (part, cells) in enumerate(zip(self.parts.values(), self._cells(mesh), strict=True), 1):
            inner = part.maps(_part(mesh, cells), theta[cells]) if len(cells) else {}
            for name, values in ({"zone": np.array(float(number))} | inner).items():
                found.setdefault(name, np.full(len(theta), np.nan))[cells] = values
        return found

    @property
    def files(self) -> dict[str, Path]:
        return {name: path for part in self.parts.values() for name, path in part.files.items()}

    @property
    def facts(self) -> dict[str, Any]:
        return {"zones": {name: dict(part.facts) for name, part in self.parts.items()}}

    @property
    def identity(self) -> dict[str, Any]:
        """A zone's place decides its normals, and a dump leaves its kind out as a default."""
        return {
            "zones": [
                [name, self._section.regions[name].kind, part.facts.get("padding"), dict(part.identity)]
                for name, part in self.parts.items()
            ]
        }

    @property
    def boreholes(self) -> list[tuple[str, Any]]:
        return [borehole for part in self.parts.values() for borehole in part.boreholes]

    @property
    def notes(self) -> list[str]:
        return [f"In zone {name}: {note}" for name, part in self.parts.items() for note in part.notes]

    @property
    def warnings(self) -> list[str]:
        return [f"In zone {name}: {text}" for name, part in self.parts.items() for text in part.warnings]

    @property
    def lines(self) -> Document:
        return [
            line
            for number, (name, part) in enumerate(self.parts.items(), 1)
            for line in (f"Zone {number} is {name}, of kind {self._section.regions[name].kind}.", *part.lines)
        ]

    def _within(self, name: str, levels: Sequence[Level]) -> list[Level]:
        return [replace(level, meshes=self._meshes[level.meshes][name]) for level in levels]

    def _on(self, level: Level) -> list[tuple[Input, Level]]:
        return [(part, self._within(name, [level])[0]) for name, part in self.parts.items()]

    def _cells(self, mesh: Mesh) -> list[Ints]:
        """Each zone's. A region that lies inside another wins."""
        names = self._section.regions
        found = region_cells(mesh, ByRegion(regions=dict.fromkeys(names, 0.0)), self._key)
        return [found.get(name, np.empty(0, dtype=np.int64)) for name in names]

    def _cut(self, meshes: RefinedMeshes) -> dict[str, RefinedMeshes]:
        mesh = meshes.mesh(0)
        key, given = (*self._key, "regions"), np.zeros(len(mesh.cells), dtype=bool)
        if not mesh.regions:
            raise InputError("needs a mesh file that names regions, and this mesh has none", key)
        zones = dict(zip(self._section.regions, self._cells(mesh), strict=True))
        for name, cells in zones.items():
            given[cells] = True
            if not len(cells):
                raise InputError("has no cell outside the other regions; leave it out", (*key, name))
        if not given.all():
            missing = [name for name, cells in mesh.regions.items() if not given[cells].all()]
            where = f"those of: {', '.join(missing)}" if missing else "they are in no region"
            cause = f"leaves {(~given).sum():,} cells without a sampler ({where})"
            raise InputError(f"{cause}. For a zone that is certain, give {{kind: constant}}", key)
        return {
            name: meshes.part(replace(_part(mesh, cells), whole=None, unrefined=None))
            for name, cells in zones.items()
        }


def _part(mesh: Mesh, cells: Ints) -> Mesh:
    return submesh(replace(mesh, boundaries={}), cells)[0]

"""A model as a graph of cells, with MODFLOW's two-point conductances between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.methods.modflow.grid import Grid
from mlmcuq.methods.modflow.reading import Simulation, periods_given


@dataclass(frozen=True, eq=False)
class Heads:
    """CHD."""

    cells: Ints
    heads: Floats


@dataclass(frozen=True, eq=False)
class Rates:
    """WEL and RCH."""

    cells: Ints
    rates: Floats
    sinking: bool = False
    """Whether what falls on a dry cell goes on to the one below."""


@dataclass(frozen=True, eq=False)
class Leaks:
    """RIV, DRN and GHB: the inflow is conductance · (head − max(h, floor))."""

    cells: Ints
    conductances: Floats
    heads: Floats
    floors: Floats


Stress = Heads | Rates | Leaks


@dataclass(frozen=True, eq=False)
class Storage:
    name: str
    elastic: Floats
    """The volume that a full cell takes in for a unit rise of its head."""
    drainable: Floats
    """The same for the water table, where it converts."""
    converts: Bools


@dataclass(frozen=True)
class Step:
    number: int
    period: int
    length: float
    """0 if it is steady."""


@dataclass(frozen=True, eq=False)
class Network:
    top: Floats
    bottom: Floats
    convertible: Bools
    start: Floats
    pairs: Ints
    """(faces, 2): the cells on either side. In a vertical one the upper comes first."""
    resistances: Floats
    """(faces, 2): of each half, when it is full."""
    vertical: Bools
    storage: Storage | None
    stresses: Sequence[Mapping[str, Stress]]
    """For each period, by the packages' names."""
    steps: Sequence[Step]
    pumped: Sequence[Ints]
    dries: bool = True
    """If not, a cell keeps a film of water."""

    @property
    def size(self) -> int:
        return len(self.top)


def network_of(simulation: Simulation) -> Network:
    """Packages and options that are not in `allowed` are left out. It then serves as a coarse level alone."""
    grid, npf = simulation.grid, simulation.npf
    k22, k33 = (
        grid.active(data.array) * (simulation.k if ratio.get_data() else 1)
        if data.has_data()
        else simulation.k
        for data, ratio in ((npf.k22, npf.k22overk), (npf.k33, npf.k33overk))
    )
    top, bottom = grid.active(grid.top), grid.active(grid.bottom)
    thickness, areas = top - bottom, grid.areas[grid.nodes % grid.columns]

    columns, lengths, normals = _sides(grid)
    beside = grid.cells.reshape(grid.layers, -1)[:, columns]
    layer, side = np.nonzero((beside >= 0).all(axis=-1))
    beside, (east, north) = beside[layer, side], normals[side].T[..., None] ** 2
    across = lengths[side] * (east / simulation.k[beside] + north / k22[beside]) / thickness[beside]
    stacked = _stacked(grid)
    down = (thickness / 2 / k33 / areas)[stacked]

    storage, transient = _storage(simulation, areas, thickness)
    spans = np.diff(simulation.times, prepend=0) * transient[simulation.periods]
    by_package = {name: list(_stresses(simulation, package)) for name, package in simulation.flows.items()}
    return Network(
        top=top,
        bottom=bottom,
        convertible=simulation.convertible,
        start=grid.active(simulation.model.get_package("ic").strt.array).astype(float),
        pairs=np.vstack([beside, stacked]),
        resistances=np.vstack([across, down]),
        vertical=np.arange(len(beside) + len(stacked)) >= len(beside),
        storage=storage,
        stresses=[
            {name: stress for name, found in by_package.items() if found and (stress := found[period])}
            for period in range(len(transient))
        ],
        steps=list(map(Step, range(len(spans)), simulation.periods.tolist(), spans.tolist())),
        pumped=simulation.pumped,
    )


def _sides(grid: Grid) -> tuple[Ints, Floats, Floats]:
    """The pairs of columns that share an edge, each one's distance to it over its length, and its normal."""
    ends = np.sort(np.stack([grid.outlines, np.roll(grid.outlines, -1, axis=1)], axis=-1).reshape(-1, 2))
    edges = np.flatnonzero(ends[:, 0] != ends[:, 1])
    edges = edges[np.lexsort(ends[edges].T)]
    shared = np.flatnonzero((ends[edges[1:]] == ends[edges[:-1]]).all(axis=1))
    columns = np.column_stack([edges[shared], edges[shared + 1]]) // grid.outlines.shape[1]
    first, second = grid.vertices[ends[edges[shared]].T]
    widths = np.linalg.norm(second - first, axis=1, keepdims=True)
    normals = (second - first)[:, ::-1] * [1, -1] / widths
    distances = np.abs(((grid.middles[columns] - first[:, None]) * normals[:, None]).sum(axis=-1))
    return columns, distances / widths, normals


def _stacked(grid: Grid) -> Ints:
    """Each cell with the one below it, through any whose IDOMAIN is negative."""
    found, above = [], np.full(grid.columns, -1)
    for cells, domain in zip(grid.cells.reshape(grid.layers, -1), grid.domain, strict=True):
        found.append(np.column_stack([above, cells])[(above >= 0) & (cells >= 0)])
        above = np.where(domain < 0, above, cells)
    return np.vstack(found)


def _storage(simulation: Simulation, areas: Floats, thickness: Floats) -> tuple[Storage | None, Bools]:
    """And whether each period is transient."""
    transient = np.zeros(len(simulation.last_steps), bool)
    for name, package in simulation.flows.items():
        if package.package_type != "sto":
            continue
        transient[:] = True
        for period in periods_given(package):
            if (steady := package.steady_state.get_data(period)) or package.transient.get_data(period):
                transient[period:] = not steady
        converts, ss, sy = (
            simulation.grid.active(data.array) if data.has_data() else np.zeros(len(areas))
            for data in (package.iconvert, package.ss, package.sy)
        )
        elastic = ss * areas * (1 if package.storagecoefficient.get_data() else thickness)
        return Storage(name, elastic, sy * areas * (converts != 0), converts != 0), transient
    return None, transient


def _stresses(simulation: Simulation, package: Any) -> Iterator[Stress | None]:
    """In each period."""
    if package.package_type == "rcha":
        yield from _recharge_arrays(simulation, package)
    elif package.package_type in ("chd", "wel", "rch", "riv", "drn", "ghb"):
        last, stress = None, None
        for rows in simulation.lists(package):
            if rows is not last:
                last, stress = rows, None if rows is None else _listed(simulation.grid, package, rows)
            yield stress


def _listed(grid: Grid, package: Any, rows: Any) -> Stress:
    kind, nodes = package.package_type, grid.nodes_of(rows["cellid"])
    if ((cells := grid.cells[nodes]) < 0).any():
        raise ValueError(f"{package.filename} has a cell that is not active")

    def column(name: str) -> Floats:
        return np.array(rows[next(n for n in rows.dtype.names if n.lower() == name.lower())], float)

    scale = column(name) if (name := package.auxmultname.get_data()) else 1.0
    if kind == "chd":
        return Heads(cells, column("head"))
    if kind == "wel":
        return Rates(cells, scale * column("q"))
    if kind == "rch":
        rates = scale * column("recharge") * grid.areas[nodes % grid.columns]
        return Rates(cells, rates, not package.fixed_cell.get_data())
    heads = column({"riv": "stage", "drn": "elev", "ghb": "bhead"}[kind])
    floors = column("rbot") if kind == "riv" else heads if kind == "drn" else np.full(len(heads), -np.inf)
    return Leaks(cells, scale * column("cond"), heads, floors)


def _recharge_arrays(simulation: Simulation, package: Any) -> Iterator[Stress | None]:
    """An array holds until it is given again."""
    grid, starts, stress = simulation.grid, periods_given(package), None
    layers, rates = np.zeros(grid.columns, int), np.zeros(grid.columns)
    for period in range(len(simulation.last_steps)):
        if period in starts:
            if (found := package.irch.get_data(period)) is not None:
                layers = np.ravel(found)
            if (found := package.recharge.get_data(period, apply_mult=True)) is not None:
                rates = np.ravel(found).astype(float)
            cells = grid.cells[layers * grid.columns + np.arange(grid.columns)]
            stress = Rates(
                cells[cells >= 0], (rates * grid.areas)[cells >= 0], not package.fixed_cell.get_data()
            )
        yield stress

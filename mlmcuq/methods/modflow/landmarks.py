"""A MODFLOW model's wells, boundaries and points, for the report's maps."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mlmcuq.core.inputs import Input
from mlmcuq.core.landmarks import one_of_each_series, points
from mlmcuq.methods.modflow.reading import Simulation
from mlmcuq.store.landmarks import Landmark

KINDS = {"wel": "well", "riv": "river", "drn": "drain", "chd": "fixed head", "ghb": "general head"}


def landmarks(
    simulation: Simulation, quantities: Mapping[str, Any], inputs: Iterable[Input]
) -> Iterator[Landmark]:
    grid = simulation.grid
    if not grid.placed:
        return

    def centres(cells: Any) -> Any:
        columns = np.unique(grid.nodes_of(cells) % grid.columns)
        return np.pad(grid.on_map(grid.middles[columns]), ((0, 0), (0, 1)))[:, None]

    yield from points(quantities, inputs, lambda at: np.array([*at[:2], 0.0]))
    for name, quantity in one_of_each_series(quantities).items():
        if quantity.kind == "head":
            yield Landmark("point", name, centres([np.array(quantity.cell) - 1]))
    for package_name, package in simulation.flows.items():
        if not (kind := KINDS.get(package.package_type)):
            continue
        cells: dict[str, set[Any]] = {}
        for rows in {id(rows): rows for rows in simulation.lists(package) if rows is not None}.values():
            named = kind == "well" and "boundname" in rows.dtype.names
            for row in rows:
                cells.setdefault(str((named and row["boundname"]) or package_name), set()).add(row["cellid"])
        yield from (Landmark(kind, name, centres(some)) for name, some in cells.items())

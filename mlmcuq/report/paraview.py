"""VTK files."""

from collections.abc import Mapping
from html import escape
from pathlib import Path

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.store import maps
from mlmcuq.store.files import replacement
from mlmcuq.store.result import Result

# By dimension and vertices: VTK's name, and its order of our vertices.
CELLS = {
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 4): ("quad", [0, 2, 3, 1]),
    (3, 4): ("tetra", [0, 1, 2, 3]),
    (3, 8): ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3]),
}
MAP_PARTS = ("mean", "variance", "standard_error", "rmse")


def write(
    path: Path,
    points: Floats,
    cells: Ints,
    dimension: int,
    at_points: Mapping[str, Floats],
    on_cells: Mapping[str, Floats],
) -> None:
    """Points are (vertices, 3), and cells are in reference order."""
    import meshio  # slow to import, and most runs write no fields

    kind, order = CELLS[dimension, cells.shape[1]]
    cells = cells[:, order]
    if dimension == 3:  # ParaView's volumes are signed
        edges, mirror = (
            ([1, 2, 3], [1, 0, 2, 3]) if kind == "tetra" else ([1, 3, 4], [4, 5, 6, 7, 0, 1, 2, 3])
        )
        inverted = np.linalg.det(points[cells[:, edges]] - points[cells[:, :1]]) < 0
        cells[inverted] = cells[inverted][:, mirror]
    # meshio writes names into the XML as they are.
    point_data = {_text(name): values for name, values in at_points.items()}
    cell_data = {_text(name): [values] for name, values in on_cells.items()}
    with replacement(path) as partial:
        meshio.vtu.write(partial, meshio.Mesh(points, [(kind, cells)], point_data, cell_data))


def write_fields(path: Path, result: Result) -> bool:
    """Writes the field quantities on the finest level that has samples, if there are any."""
    if not (found := maps.answers(result)):
        return False
    at_points: dict[str, Floats] = {}
    on_cells: dict[str, Floats] = {}
    for name, answer in found.items():
        arrays = {f"{name}_{part}": getattr(answer, part) for part in MAP_PARTS}
        (on_cells if answer.asked.on_cells else at_points).update(arrays)
    finest = answer.vertices
    write(path, finest.points, finest.cells, int(finest.dimension), at_points, on_cells)
    return True


def _text(name: str) -> str:
    return escape(name).encode("ascii", "xmlcharrefreplace").decode()

"""Maps in plan view for GIS programs: a polygon for each cell, in the model's own coordinates.

A cell of a MODFLOW model's DISV grid is a fan of triangles.
"""

import json
from collections.abc import Mapping

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.map_errors import MapAnswer

RINGS = {3: [0, 1, 2, 0], 4: [0, 2, 3, 1, 0]}


def render(maps: Mapping[str, MapAnswer]) -> str:
    """A cell has the average of its vertices' values, or null where the map does not reach."""
    mesh, columns = next(iter(maps.values())).vertices, {}
    if mesh.dimension != 2 or np.ptp(mesh.points[:, 2]) > 0:
        raise InputError("--format geojson needs maps in the x–y plane. ParaView opens the others")
    for name, found in maps.items():
        table = np.stack([found.mean, np.sqrt(found.variance), found.rmse, found.vertices.volumes])
        *figures, sizes = table if found.asked.on_cells else table[:, mesh.cells].mean(axis=-1)
        for word, values in zip(("mean", "sd", "rmse"), figures, strict=True):
            known = (sizes > 0) & np.isfinite(values)
            columns[f"{name}_{word}"] = np.where(known, values, np.array(None)).tolist()
    rings = mesh.points[mesh.cells[:, RINGS[mesh.cells.shape[1]]], :2]
    clockwise = np.linalg.det(rings[:, 1:3] - rings[:, :1]) < 0
    rings[clockwise] = rings[clockwise, ::-1]
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Polygon", "coordinates": [ring]},
            "properties": dict(zip(columns, row, strict=True)),
        }
        for ring, *row in zip(rings.tolist(), *columns.values(), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"

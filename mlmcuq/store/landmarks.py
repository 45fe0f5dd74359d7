"""The named places that a report marks on its maps. A result keeps them, since a report reads no input."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats


@dataclass(frozen=True, eq=False)
class Landmark:
    kind: str
    """In the reader's words: well, borehole, point, start, or what a boundary is, such as river."""
    name: str
    pieces: Floats
    """(pieces, vertices, 3): points, a well's screen, or a boundary's facets."""


def focus(landmarks: Sequence[Landmark]) -> Floats | None:
    """Where a vertical section should pass: the first well, or else the first quantity's point."""
    found = (mark for kind in ("well", "point", "start") for mark in landmarks if mark.kind == kind)
    return next((mark.pieces[0, 0] for mark in found), None)


def write_landmarks(file: Any, landmarks: Sequence[Landmark]) -> None:
    if landmarks:
        file["landmarks/index"] = json.dumps(
            [[mark.kind, mark.name, *mark.pieces.shape[:2]] for mark in landmarks]
        )
        points = np.vstack([mark.pieces.reshape(-1, 3) for mark in landmarks])
        file.create_dataset(
            "landmarks/points", data=points, shuffle=True, compression="gzip", compression_opts=1
        )


def read_landmarks(file: Any) -> list[Landmark]:
    if "landmarks" not in file:
        return []
    index = json.loads(file["landmarks/index"][()])
    parts = np.split(
        file["landmarks/points"][()], np.cumsum([count * size for *_, count, size in index])[:-1]
    )
    return [
        Landmark(kind, name, points.reshape(*shape, 3))
        for (kind, name, *shape), points in zip(index, parts, strict=True)
    ]

"""Writes a mesh of the crooked pipe, after section 7.2 of Osborn et al. (2017), in Gmsh's format 2.2.

The domain is a quarter cylinder. The pipe runs up its axis, turns outwards around a plug of wall, and
returns to the axis. One cross-section is extruded along z, so every face is planar.
"""

from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints

ORIGIN = 0.5
"""The least x, y and z, which leaves a gap inside the paper's sampling box."""
CORE = 0.25
"""The side of the square at the butterfly's centre."""
BORE = 0.5
LAYER = 0.06
"""The thickness of the boundary layer, which lies on the wall's side of the interface."""
GROUPS = {"inflow": (2, 1), "outflow": (2, 2), "sides": (2, 3), "pipe": (3, 4), "wall": (3, 5)}
"""Name to dimension and physical number."""
GMSH_TYPES = {2: 3, 3: 5}
"""Dimension to Gmsh's number for a quadrilateral or a hexahedron."""


class Span(NamedTuple):
    end: float
    cells: int = 1
    growth: float = 1.0
    """Each cell's width over that of the one before."""


RINGS = [
    Span(BORE + LAYER, growth=2),
    Span(1 - LAYER),
    Span(1, growth=0.5),
    Span(1.5, cells=2),
    Span(1.5 + LAYER, growth=2),
    Span(2),
]
STOREYS = [
    Span(2.5 - LAYER, cells=4),
    Span(2.5, growth=0.5),
    Span(3),
    Span(3 + LAYER, growth=2),
    Span(4 - LAYER),
    Span(4, growth=0.5),
    Span(4.5),
    Span(4.5 + LAYER, growth=2),
    Span(7, cells=4),
]


def in_pipe(radius: Floats, height: Floats) -> Bools:
    from_middle = np.abs(height - 3.5)
    plug = (from_middle < 0.5) & (radius < 1)
    return (radius < np.where(from_middle < 1, 1.5, BORE)) & ~plug


def divide(start: float, spans: list[Span], resolution: int) -> Floats:
    ticks = [start]
    for span in spans:
        reach = np.cumsum(span.growth ** np.arange(span.cells * resolution))
        ticks += list(ticks[-1] + (span.end - ticks[-1]) * reach / reach[-1])
    return np.array(ticks)


def quadrilaterals(numbers: Ints) -> Ints:
    """The cells (cells, 4) of a table of point numbers, anticlockwise if its axes are right-handed."""
    corners = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    return np.stack(corners, axis=-1).reshape(-1, 4)


def cross_section(resolution: int) -> tuple[Floats, Ints, Ints]:
    """The butterfly's points (points, 2), its cells (cells, 4), and its outline as a closed path."""
    side = np.linspace(0, CORE, 2 * resolution + 1)
    square = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)
    core = np.arange(len(square)).reshape(len(side), len(side))
    rim = np.concatenate([core[-1], core[-2::-1, -1]])

    angles = np.linspace(0, np.pi / 2, len(rim))
    arc = np.column_stack([np.cos(angles), np.sin(angles)])
    blend = [
        (1 - share) * square[rim] + share * BORE * arc for share in np.arange(1, resolution) / resolution
    ]
    points = np.vstack([square, *blend, *(radius * arc for radius in divide(BORE, RINGS, resolution))])
    rings = np.vstack([rim, np.arange(len(square), len(points)).reshape(-1, len(rim))])

    outline = [core[:-1, 0], rings[:-1, 0], rings[-1, :-1], rings[:0:-1, -1], core[0, ::-1]]
    return points, np.vstack([quadrilaterals(core), quadrilaterals(rings)]), np.concatenate(outline)


def crooked_pipe(resolution: int) -> tuple[Floats, dict[str, Ints]]:
    """The points (points, 3), and each group's cells or faces in Gmsh's order."""
    plane, cells, outline = cross_section(resolution)
    heights = divide(0, STOREYS, resolution)
    points = np.column_stack([np.tile(plane, (len(heights), 1)), np.repeat(heights, len(plane))])
    offsets = len(plane) * np.arange(len(heights))
    floors = cells + offsets[:, None, None]
    hexahedra = np.concatenate([floors[:-1], floors[1:]], axis=-1).reshape(-1, 8)
    # The vertices' mean radius, unlike the centre's, always lies between the cell's two rings.
    radii = np.hypot(points[:, 0], points[:, 1])[hexahedra].mean(axis=1)
    pipe = in_pipe(radii, points[hexahedra, 2].mean(axis=1))
    return points + ORIGIN, {
        "inflow": floors[0, :, ::-1],
        "outflow": floors[-1],
        "sides": quadrilaterals(outline[:, None] + offsets),
        "pipe": hexahedra[pipe],
        "wall": hexahedra[~pipe],
    }


def gmsh_text(points: Floats, groups: dict[str, Ints]) -> str:
    elements = [
        f"{GMSH_TYPES[dimension]} 2 {number} {number} {' '.join(map(str, vertices + 1))}"
        for name, (dimension, number) in GROUPS.items()
        for vertices in groups[name]
    ]
    sections = {
        "PhysicalNames": [f'{dimension} {number} "{name}"' for name, (dimension, number) in GROUPS.items()],
        "Nodes": [f"{at} {x:.10g} {y:.10g} {z:.10g}" for at, (x, y, z) in enumerate(points, 1)],
        "Elements": [f"{at} {element}" for at, element in enumerate(elements, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    return "\n".join(lines) + "\n"


@click.command(help=__doc__)
@click.argument("output", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--resolution",
    type=click.IntRange(1, 12),
    default=1,
    show_default=True,
    help="N gives 540 N³ cells. 3 gives 14,580, near the paper's 14,370.",
)
def main(output: Path, resolution: int) -> None:
    points, groups = crooked_pipe(resolution)
    try:
        output.write_text(gmsh_text(points, groups))
    except OSError as error:
        raise click.FileError(str(output), error.strerror) from None
    click.echo(f"{output}: {len(groups['pipe']) + len(groups['wall']):,} hexahedra")


if __name__ == "__main__":
    main()

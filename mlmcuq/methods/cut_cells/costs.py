"""The time and memory of a level of cut cells, foretold from its sizes."""

from mlmcuq.meshes.levels import Level
from mlmcuq.methods.cut_cells.background import Background
from mlmcuq.methods.cut_cells.model import CHUNK_NODES
from mlmcuq.methods.cut_cells.solve import CHOLESKY_WORK, band_work

# By dimension, on a ball that fills a quarter of the square, or an eighth of the cube.
NANOSECONDS_PER_FACE = {2: 2_000, 3: 10_000}
NANOSECONDS_PER_NODE = 120
NANOSECONDS_PER_BAND_WORK = {2: 0.02, 3: 0.0025}
BOOMERAMG_NANOSECONDS_PER_NODE = {2: 900, 3: 1_500}
# On a domain that fills the box, since any sample's may.
BYTES_PER_NODE = {2: 1_100, 3: 2_800}
WINDOW_BYTES_PER_NODE = {2: 350, 3: 700}


def solve_seconds(level: Level) -> float:
    """Without a random field. Only the ratios between levels matter."""
    background = Background.of(level)
    dimension, work = background.dimension, band_work(background)
    nanoseconds = NANOSECONDS_PER_FACE[dimension] * background.cells ** (1 - 1 / dimension)
    nanoseconds += NANOSECONDS_PER_NODE * background.nodes
    if work <= CHOLESKY_WORK:
        return 1e-9 * (nanoseconds + NANOSECONDS_PER_BAND_WORK[dimension] * work)
    return 1e-9 * (nanoseconds + BOOMERAMG_NANOSECONDS_PER_NODE[dimension] * background.nodes)


def level_bytes(level: Level, ranks: int = 1) -> float:
    """On each rank of a group of so many, while it solves. Between samples a level keeps next to nothing."""
    background = Background.of(level)
    dimension, planes = background.dimension, background.counts[0] + 1
    owned = -(-planes // ranks)
    halo = min(2 * background.halo, planes - owned)
    per_plane = max(background.nodes, CHUNK_NODES) / planes
    return per_plane * (BYTES_PER_NODE[dimension] * owned + WINDOW_BYTES_PER_NODE[dimension] * halo)

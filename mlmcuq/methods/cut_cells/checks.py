"""What is checked and foretold of a study of random geometry before any sampling."""

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import Floats
from mlmcuq.config import expressions
from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.config.meshes import Block
from mlmcuq.config.quantities import Mean, Point, Quantity
from mlmcuq.config.schema import Config
from mlmcuq.flow import places
from mlmcuq.flow.data import position
from mlmcuq.levels.meshes import mesh_sections
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.methods.cut_cells import level_sets
from mlmcuq.methods.cut_cells.background import SIDES, Background
from mlmcuq.methods.cut_cells.model import CHUNK_NODES, EmbeddedHalf
from mlmcuq.methods.cut_cells.problem import NoAnswerError
from mlmcuq.methods.cut_cells.section import EMBEDDED, Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import GeometrySampler
from mlmcuq.methods.cut_cells.solve import CHOLESKY_WORK, band_work

# By dimension, on a ball that fills a quarter of the square, or an eighth of the cube.
NANOSECONDS_PER_FACE = {2: 2_000, 3: 10_000}
NANOSECONDS_PER_NODE = 120
NANOSECONDS_PER_BAND_WORK = {2: 0.02, 3: 0.0025}
BOOMERAMG_NANOSECONDS_PER_NODE = {2: 900, 3: 1_500}
# On a domain that fills the box, since any sample's may.
BYTES_PER_NODE = {2: 1_100, 3: 2_800}
WINDOW_BYTES_PER_NODE = {2: 350, 3: 700}


def check_sections(config: Config) -> None:
    """What needs no level. It passes a config that has neither the sampler nor the model."""
    sampler, model = config.sampler, config.model
    if not isinstance(model, Embedded):
        if isinstance(sampler, Geometry):
            raise InputError(f"the geometry sampler needs kind embedded, not {model.kind}", ("model", "kind"))
        return
    if not isinstance(sampler, Geometry):
        cause = (
            "the embedded model needs kind geometry, for its level set. A random field goes in sampler.field"
        )
        raise InputError(cause, ("sampler", "kind"))
    if config.levels.kind not in ("refine", "meshes"):
        raise InputError(f"embedded takes refine or meshes, not {config.levels.kind}", ("levels", "kind"))
    outline = _outline(config)
    _check_formulas(sampler, model, outline.dimension)
    boundaries = [EMBEDDED, *SIDES[: 2 * outline.dimension], "all"]
    for kind in ("dirichlet", "neumann"):
        for name in getattr(model, kind):
            if name not in boundaries:
                raise InputError(unknown("boundary", name, boundaries), ("model", kind, name))
    for name, quantity in config.quantities.items():
        _check_quantity(quantity, outline, boundaries, ("quantities", name))


def check_samples(config: Config, level: Level, grid: PlacedGrid | None = None) -> None:
    """Tries eight shapes on the coarsest level, if it is small, to show a wrong sign or place at once."""
    sampler, model = config.sampler, config.model
    assert isinstance(sampler, Geometry)
    assert isinstance(model, Embedded)
    if grid is not None and not grid.values.all():
        cause = "has zeros, but the embedded model has no inactive cells: cut them out with the level set"
        raise InputError(cause, ("model", "coefficient", "file"))
    if band_work(Background.of(level)) > CHOLESKY_WORK:
        return
    half = EmbeddedHalf(
        model.model_copy(update={"solver": "auto"}), sampler, config.quantities, level, grid=grid
    )
    shapes = GeometrySampler(sampler, level.shape.dimension)
    try:
        values = half.sample(shapes(kernels.normals(0, 0, 0, 1, shapes.noise_size))).values
    except NoAnswerError as error:
        raise InputError(f"a trial sample has no answer: {error}", error.key) from None
    for (name, quantity), largest in zip(config.quantities.items(), values.max(axis=0), strict=True):
        if quantity.transform == "log" and largest <= 0:
            cause = (
                f"log needs a positive quantity, but in the trial samples this one is at most {largest:.4g}"
            )
            raise InputError(cause, ("quantities", name, "transform"))


def notes(sampler: Geometry, model: Embedded, level: Level) -> list[str]:
    texts = [value for value in (sampler.level_set, *model.formulas.values()) if isinstance(value, str)]
    used = {name for text in texts for name in expressions.names_in(text)}
    found = [f"No expression uses the parameter {name}." for name in sampler.parameters if name not in used]
    if level.shape.simplex:
        whole = Background.of(level).cube.name
        found.append(f"The embedded model's background has {whole} cells, on the same nodes as the box's.")
    return found


def half_seconds(level: Level) -> float:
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
    own = -(-planes // ranks)
    halo = min(2 * background.halo, planes - own)
    per_plane = max(background.nodes, CHUNK_NODES) / planes
    return per_plane * (BYTES_PER_NODE[dimension] * own + WINDOW_BYTES_PER_NODE[dimension] * halo)


def _outline(config: Config) -> Mesh:
    """The box that all levels share, as one cell."""
    bounds: list[Floats] = []
    for key, section in mesh_sections(config).items():
        if not (box := section.box):
            cause = "the domain is cut out of a box: give box, and the shape in sampler.level_set"
            raise InputError(cause, (*key, "file"))
        bounds.append(own := np.array([box.corner, np.add(box.corner, box.size)]))
        if own.shape != bounds[0].shape or (np.abs(own - bounds[0]) > 1e-9 * np.array(box.size)).any():
            spans = f"{position(bounds[0][0])} to {position(bounds[0][1])}"
            raise InputError(f"must cover the same box as mesh, from {spans}", (*key, "box"))
    background = Background(bounds[0][0], bounds[0][1], (1,) * bounds[0].shape[1])
    return grid_mesh(background.cube, background.ticks)


def _check_formulas(sampler: Geometry, model: Embedded, dimension: int) -> None:
    if isinstance(model.coefficient, list) and len(model.coefficient) != dimension:
        raise InputError(
            f"has {len(model.coefficient)} values, but the mesh is {dimension}D", ("model", "coefficient")
        )
    formulas: dict[Key, float | str] = {("sampler", "level_set"): sampler.level_set, **model.formulas}
    for key, value in formulas.items():
        if not isinstance(value, str):
            if key[1] == "coefficient" and value <= 0:
                raise InputError(f"must be positive, but is {value:g}", key)
            continue
        for dimensions, context in (((2, 3), ""), ((dimension,), f"in {dimension}D, ")):
            try:
                expressions.check(value, sampler.parameters, level_sets.stand_ins(dimensions))
            except ValueError as error:
                raise InputError(f"{context}{error}", key) from None
        if "popcorn" in expressions.names_in(value) and not sampler.has_popcorn:
            raise InputError("uses popcorn, but sampler.level_set has none", key)


def _check_quantity(quantity: Quantity, outline: Mesh, boundaries: list[str], key: Key) -> None:
    if (boundary := getattr(quantity, "boundary", None)) and boundary not in boundaries:
        raise InputError(unknown("boundary", boundary, boundaries), (*key, "boundary"))
    match quantity:
        case Point():
            places.check_quantity(outline, quantity, [], key)
        case Mean(region=str()):
            raise InputError("a box has no regions: give box instead", (*key, "region"))
        case Mean(box=Block() as box):
            places.box_bounds(outline, box, key)

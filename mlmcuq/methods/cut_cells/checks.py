"""What is checked of a study of random geometry before any sampling."""

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config import expressions
from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.config.meshes import SIDES, Block
from mlmcuq.config.parts import QuantitySection
from mlmcuq.config.schema import Config
from mlmcuq.core.models import SampleError
from mlmcuq.flow import places
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh, position
from mlmcuq.methods.cut_cells import primitives
from mlmcuq.methods.cut_cells.background import Background
from mlmcuq.methods.cut_cells.model import EmbeddedModel
from mlmcuq.methods.cut_cells.section import CONDITIONS, EMBEDDED, EVERYWHERE, Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.methods.cut_cells.solve import CHOLESKY_WORK, band_work
from mlmcuq.quantities.mean import Mean
from mlmcuq.quantities.point import Point


def check_sections(config: Config) -> None:
    """What needs no level."""
    sampler, model = config.sampler, config.model
    assert isinstance(sampler, Geometry)
    assert isinstance(model, Embedded)
    outline = _outline(config)
    _check_formulas(sampler, model, outline.dimension)
    boundaries = [EMBEDDED, *SIDES[: 2 * outline.dimension], "all"]
    for kind in CONDITIONS:
        for name in getattr(model, kind):
            if name not in boundaries and name != EVERYWHERE:
                raise InputError(unknown("boundary", name, boundaries), ("model", kind, name))
    for name, well in model.wells.items():
        try:
            Point(at=well.at).check(outline, [], ("model", "wells", name))
        except InputError as error:
            raise InputError(f"{error.cause}. Give the well in the mesh's coordinates", error.key) from None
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
    trial = EmbeddedModel(
        model.model_copy(update={"solver": "auto"}), sampler, config.quantities, level, grid=grid
    )
    try:
        values = trial.sample(Shapes.trial(sampler, level.shape.dimension).parameters).values
    except SampleError as error:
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


def _outline(config: Config) -> Mesh:
    """The box that all levels share, as one cell."""
    bounds: list[Floats] = []
    for key, section in config.meshes.items():
        if not (box := section.box):
            cause = "the domain is cut out of a box: give box, and the shape in sampler.level_set"
            raise InputError(cause, (*key, "file"))
        bounds.append(corners := np.array([box.corner, np.add(box.corner, box.size)]))
        if (
            corners.shape != bounds[0].shape
            or (np.abs(corners - bounds[0]) > 1e-9 * np.array(box.size)).any()
        ):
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
                expressions.check(value, sampler.parameters, primitives.stand_ins(dimensions))
            except ValueError as error:
                raise InputError(f"{context}{error}", key) from None
        if "popcorn" in expressions.names_in(value) and not sampler.has_popcorn:
            raise InputError("uses popcorn, but sampler.level_set has none", key)


def _check_quantity(quantity: QuantitySection, outline: Mesh, boundaries: list[str], key: Key) -> None:
    if (boundary := getattr(quantity, "boundary", None)) and boundary not in boundaries:
        raise InputError(unknown("boundary", boundary, boundaries), (*key, "boundary"))
    match quantity:
        case Point():
            quantity.check(outline, [], key)
        case Mean(region=str()):
            raise InputError("a box has no regions: give box instead", (*key, "region"))
        case Mean(box=Block() as box):
            places.box_bounds(outline, box, key)

"""Random geometry from its sections to its answers."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from mlmcuq import kernels
from mlmcuq.config.errors import InputError
from mlmcuq.config.schema import Config
from mlmcuq.levels.meshes import all_levels
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.methods.cut_cells import checks, costs
from mlmcuq.methods.cut_cells.model import EmbeddedModel, vertices
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import ShapeInput
from tests.methods.cut_cells.cases import FIELD, half, level
from tests.support import FLOW_CELL, ROOT

RADIUS = {"distribution": "truncated_normal", "mean": 0.3, "sd": 0.025, "min": 0.2, "max": 0.4}
CIRCLE = {"parameters": {"R": RADIUS}, "level_set": "sqrt((x - 0.5)**2 + (y - 0.5)**2) - R"}
POISSON = {"source": 4, "dirichlet": {"embedded": 0}}
SQUARE = {"box": {"size": [1, 1], "cells": [8, 8]}}


def config(sampler=CIRCLE, model=POISSON, **sections):
    kinds = {"sampler": {"kind": "geometry"} | sampler, "model": {"kind": "embedded"} | model}
    return Config.model_validate(
        FLOW_CELL | {"mesh": SQUARE, "quantities": {"q": {"kind": "mean"}}} | kinds | sections
    )


def corrections(study, counts):
    """Each level's samples of fine − coarse."""
    levels = all_levels(study, ROOT)
    halves = [
        EmbeddedModel(study.model, study.sampler, study.quantities, level) for level in levels[: len(counts)]
    ]
    sampler, found = ShapeInput(study.sampler, levels[0].shape.dimension), []
    for index, count in enumerate(counts):
        parameters = sampler.at_points(kernels.normals(1, index, 0, count // 8, sampler.noise_size))
        coarse = halves[index - 1].sample(parameters).values if index else 0
        found.append(halves[index].sample(parameters).values - coarse)
    return found


def check_estimate(samples, exact):
    """Second-order convergence leaves a bias of a third of the last correction."""
    estimate = sum(drawn.mean(axis=0) for drawn in samples) + samples[-1].mean(axis=0) / 3
    error = np.sqrt(sum(drawn.var(axis=0) / len(drawn) for drawn in samples))
    assert (error < 0.01 * np.array(exact)).all()
    assert (np.abs(estimate - exact) < 4 * error).all()


def test_the_random_circle_has_the_papers_answers_and_rates():
    centre = {"kind": "mean", "box": {"origin": [0.375, 0.375], "size": [0.25, 0.25]}}
    quantities = {"whole": {"kind": "mean"}, "centre": centre, "square": {"kind": "l2_squared"}}
    samples = corrections(config(quantities=quantities), [20_000, 1600, 200, 128, 128])
    square = np.pi / 3 * stats.truncnorm(-4, 4, 0.3, 0.025).moment(6)
    check_estimate(samples, [0.04531216540324139, 0.08020766413981611, square])
    alpha = np.log2(samples[-2].mean(axis=0) / samples[-1].mean(axis=0))
    beta = np.log2(samples[-2].var(axis=0) / samples[-1].var(axis=0))
    np.testing.assert_allclose(alpha, 2, atol=0.2)
    assert beta[2] == pytest.approx(4, abs=0.5)
    # The means' errors of order h² are the same for every radius, so their variances fall faster.
    assert (beta[:2] > 4).all()


def test_a_ball_of_random_radius_and_place_has_its_exact_mean():
    laws = {"R": (0.25, 0.4), "c": (0.45, 0.55)}
    sampler = {
        "parameters": {
            name: {"distribution": "uniform", "min": a, "max": b} for name, (a, b) in laws.items()
        },
        "level_set": "sphere(c, 0.5, 0.5, R)",
    }
    study = config(sampler, POISSON | {"source": 1}, mesh={"box": {"size": [1, 1, 1], "cells": 8}})
    check_estimate(corrections(study, [1600, 96, 8]), [(0.4**3 - 0.25**3) / 0.45 / 15])


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_field_lies_on_vertices_that_interpolate_from_the_level_below(dimension):
    model = {"dirichlet": {"embedded": "1 + x - 2*y"}}
    fine, coarse = (half("circle(.5, .5, .3)", [n, 6, 2][:dimension], [FIELD], **model) for n in (10, 4))
    where = vertices(fine.background, coarse.background)
    above, below = (model.sample(np.zeros((1, 1))).pressures[0] for model in (fine, coarse))
    np.testing.assert_allclose(above, 1 + where.points @ [1, -2, 0], atol=1e-12)
    np.testing.assert_allclose(where.from_below(below), above, atol=1e-12)
    assert where.volumes.sum() == pytest.approx(1)
    mesh = fine.mesh()
    np.testing.assert_allclose(mesh.points[mesh.cells].mean(axis=1), fine.points)


def test_a_field_is_zero_in_a_hole_with_no_given_pressure():
    model = half("-circle(.5, .5, .2)", [4, 4], [FIELD], dirichlet={"xmin": 3})
    np.testing.assert_allclose(model.sample(np.zeros((1, 1))).pressures[0], 3 * (np.arange(25) != 12))


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        (Geometry, CIRCLE | {"level_set": "circle(0.5, 0.5, r)"}, "Did you mean 'R'"),
        (Geometry, CIRCLE | {"level_set": "circle(0.5, R)"}, "circle takes 3 arguments, not 2"),
        (Geometry, CIRCLE | {"level_set": "__import__('os').getcwd()"}, "not allowed"),
        (Geometry, CIRCLE | {"parameters": {"x": RADIUS}}, "means something else"),
        (Geometry, CIRCLE | {"parameters": {"lambda": RADIUS}}, "means something else"),
        (Geometry, CIRCLE | {"parameters": {"hole radius": RADIUS}}, "cannot stand in an expression"),
        (
            Geometry,
            CIRCLE | {"parameters": {"R": RADIUS | {"sd": None}}},
            "is missing: truncated_normal takes",
        ),
        (Geometry, CIRCLE | {"parameters": {"R": RADIUS | {"distribution": "uniform"}}}, "does not belong"),
        (Geometry, CIRCLE | {"parameters": {"R": RADIUS | {"max": 0.1}}}, "less than min"),
        (Geometry, CIRCLE | {"field": {"kind": "geometry"}}, "Choose from: spde, mixed_spde"),
        (Embedded, {"dirichlet": {"embeded": 0}}, "Did you mean 'embedded'"),
        (Embedded, {"neumann": {"embedded": 0}}, "give the pressure on at least one"),
        (Embedded, POISSON | {"neumann": {"embedded": 0}}, "takes one condition"),
        (Embedded, POISSON | {"coefficient": {"regions": {"rock": 1}}}, "a box has no regions"),
        (Embedded, POISSON | {"degree": 2}, "less than or equal to 1"),
    ],
)
def test_sections_refuse(section, keys, message):
    with pytest.raises(ValidationError, match=message):
        section.model_validate(keys)


def quantity(**keys):
    return {"quantities": {"q": keys}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh": {"file": "plate.msh"}}, "mesh.file: .*give box"),
        (
            {"levels": {"kind": "meshes", "finer": [{"box": {"size": [1, 2], "cells": 20}}]}},
            "finer.0.box: must cover",
        ),
        (
            {"sampler": {"level_set": "sphere(0, 0, 0, 1)"}},
            "sampler.level_set: in 2D, unknown function 'sphere'",
        ),
        ({"sampler": {"level_set": "log(x - 0.5)"}}, "sampler.level_set: .*must be finite"),
        ({"sampler": {"level_set": "circle(5, 5, 1)"}}, "quantities.q: .*the domain is empty"),
        ({"model": POISSON | {"source": "4 * r"}}, "model.source: unknown name 'r'. Did you mean 'R'"),
        ({"model": POISSON | {"source": "popcorn()"}}, "model.source: uses popcorn"),
        ({"model": POISSON | {"coefficient": [1, 0]}}, "model.coefficient.1: must be positive"),
        ({"model": POISSON | {"coefficient": [1, 1, 1]}}, "model.coefficient: has 3 values"),
        ({"model": {"dirichlet": {"zmin": 0}}}, "model.dirichlet.zmin: unknown boundary"),
        ({"model": POISSON | {"dirichlet": {"xmin": 0}}}, "model.dirichlet: .*R = .*no steady state"),
        (quantity(kind="flux", boundary="left"), "quantities.q.boundary: unknown boundary"),
        (quantity(kind="flux", boundary="xmin", transform="log"), "q.transform: log needs a positive"),
        (quantity(kind="point", at=[2, 0.5]), "quantities.q.at: .*outside the mesh"),
        (quantity(kind="point", at=[0.9, 0.5]), "quantities.q: .*outside the domain"),
        (quantity(kind="mean", region="rock"), "quantities.q.region: a box has no regions"),
        (quantity(kind="mean", box={"origin": [3, 3], "size": [1, 1]}), "quantities.q.box: is outside"),
    ],
)
def test_plans_refuse(changes, message):
    def check(study):
        checks.check_sections(study)
        checks.check_samples(study, all_levels(study, ROOT)[0])

    check(config())
    with pytest.raises(InputError, match=message):
        check(config(**changes))


def test_a_grid_may_have_no_zeros():
    with pytest.raises(InputError, match="has zeros"):
        checks.check_samples(config(), level([8, 8]), PlacedGrid(np.eye(2)[None], [np.linspace(0, 1, 3)] * 2))


def test_notes_and_foretold_costs():
    study = config(CIRCLE | {"level_set": "x - 0.5"})
    levels = all_levels(study, ROOT)
    unused, cells = checks.notes(study.sampler, study.model, levels[0])
    assert "parameter R" in unused
    assert "quadrilateral" in cells
    assert (np.diff(np.log2([costs.solve_seconds(level) for level in levels])) > 1).all()
    assert 3.5 < costs.level_bytes(levels[-1]) / costs.level_bytes(levels[-1], 4) < 4

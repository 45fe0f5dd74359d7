import numpy as np
import pytest
from scipy import stats

from mlmcuq import kernels
from mlmcuq.arrays import LANES
from mlmcuq.methods.cut_cells import popcorn
from mlmcuq.methods.cut_cells.section import Geometry
from mlmcuq.methods.cut_cells.shapes import ShapeInput, Shapes


def draw(section, dimension, blocks=500):
    sampler = ShapeInput(section, dimension)
    return sampler.at_points(kernels.normals(3, 0, 0, blocks, sampler.noise_size))


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"distribution": "uniform", "min": -1, "max": 3}, stats.uniform(-1, 4)),
        ({"distribution": "normal", "mean": 2, "sd": 3}, stats.norm(2, 3)),
        ({"distribution": "lognormal", "mean": -1, "sd": 0.5}, stats.lognorm(0.5, scale=np.exp(-1))),
        (
            {"distribution": "truncated_normal", "mean": 1, "sd": 2, "min": 0, "max": 4},
            stats.truncnorm(-0.5, 1.5, 1, 2),
        ),
        (
            {"distribution": "truncated_normal", "mean": 0, "sd": 1, "min": 50, "max": 51},
            stats.truncnorm(50, 51),
        ),
        (
            {"distribution": "truncated_normal", "mean": 0, "sd": 1, "min": -9, "max": -8},
            stats.truncnorm(-9, -8),
        ),
    ],
)
def test_a_parameter_is_its_laws_quantile(keys, law):
    normals = np.linspace(-4, 4, 2 * LANES)
    sampler = ShapeInput(Geometry(parameters={"a": keys}, level_set="x - a"), 2)
    np.testing.assert_allclose(
        sampler.at_points(normals.reshape(2, 1, LANES))[:, 0], law.ppf(stats.norm.cdf(normals)), 1e-9
    )


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("circle(0, 0, a)", 2, 3),
        ("circle(0, 0, a)", 3, 3),
        ("sphere(0, 0, 0, a)", 3, 11),
        ("box(0, 1, 5, 4.5)", 2, -0.5),
        ("box(0, 1, 0, 5, 4.5, 10)", 3, 2),
        ("union(x, y, a)", 2, 2),
        ("intersection(x, y, a)", 2, 4),
        ("difference(-x, y, a)", 2, -2),
    ],
)
def test_helpers(text, dimension, value):
    section = Geometry(parameters={"a": {"distribution": "normal", "mean": 0, "sd": 1}}, level_set=text)
    shapes, at = Shapes(section, dimension, np.array([[0.0], [2.0]])), np.array([[3.0], [4.0], [12.0]])
    assert shapes.evaluate(text, at[:dimension], np.array([1])) == pytest.approx([value])


def popcorn_laws(dimension):
    """The p-values of the paper's laws, recovered from the ellipsoids."""
    rows = draw(Geometry(level_set="popcorn()"), dimension)
    table = rows[rows[:, 0] > 1, 1:].reshape(-1, 1 + popcorn.MOST_BUMPS, 1 + dimension * (dimension + 1))
    centres, radii = table[:, :2, :dimension], table[:, :2, dimension]
    inverse = table[:, 0, dimension + 1 :].reshape(-1, dimension, dimension)
    directions = np.einsum("sab,sb->sa", inverse, centres[:, 1] - centres[:, 0]) / radii[:, :1]
    np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1)  # bumps sit on the core's surface
    stretches = 1 / np.linalg.norm(inverse, axis=1)
    np.testing.assert_allclose(np.linalg.norm(stretches, axis=1), 1)
    rotations = inverse * stretches[:, None]
    np.testing.assert_allclose(np.linalg.det(rotations), 1)
    ratios = np.divide(*np.random.default_rng(0).uniform(0.8, 1.3, (2, 20_000)))
    uniform = [
        (centres[:, 0, -1], 0.4, 0.2),
        (radii[:, 0], 0.1, 0.1),
        (radii[:, 1], 0.03, 0.07),
        (np.arctan2(directions[:, 0], directions[:, 1]), -np.pi, 2 * np.pi),
        (np.arctan2(rotations[:, 0, 0], rotations[:, 1, 0]), -np.pi, 2 * np.pi),
    ]
    counts, law = np.bincount(np.clip(rows[:, 0].astype(int) - 1, 5, 18))[5:], stats.poisson(11)
    return [
        stats.chisquare(counts, len(rows) * np.diff([0, *law.cdf(range(5, 18)), 1])).pvalue,
        stats.ks_2samp(stretches[:, 0] / stretches[:, 1], ratios).pvalue,
        *(stats.kstest(values, "uniform", bounds).pvalue for values, *bounds in uniform),
    ]


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_popcorn_has_the_papers_laws(dimension, monkeypatch):
    assert min(popcorn_laws(dimension)) > 1e-3
    monkeypatch.setattr(popcorn, "MEAN_BUMPS", 10.5)
    assert min(popcorn_laws(dimension)) < 1e-6


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_popcorns_level_set_is_the_least_of_its_ellipsoids(dimension):
    section, random = Geometry(level_set="popcorn()"), np.random.default_rng(0)
    rows, points, samples = (
        draw(section, dimension, 1),
        random.random((99, dimension)),
        random.integers(3, size=99),
    )
    expected = []
    for point, row in zip(points, rows[samples], strict=True):
        table = row[1:].reshape(1 + popcorn.MOST_BUMPS, -1)[: int(row[0])]
        centres, radii, inverses = np.split(table, [dimension, dimension + 1], axis=1)
        stretched = inverses.reshape(-1, dimension, dimension) @ (point - centres)[..., None]
        expected.append((np.linalg.norm(stretched, axis=1) - radii).min())
    shapes = Shapes(section, dimension, rows)
    np.testing.assert_allclose(shapes.evaluate("popcorn()", points.T, samples), expected)
    scaled = "popcorn(x/2, y/2, z/2)" if dimension == 3 else "popcorn(x/2, y/2)"
    np.testing.assert_allclose(shapes.evaluate(scaled, 2 * points.T, samples), expected)
    assert f"{rows[0, 0] - 1:.0f} bumps" in shapes.describe(0)


def test_the_median_popcorn_and_a_fixed_shape_have_parameters():
    sampler = ShapeInput(Geometry(level_set="popcorn()"), 3)
    assert np.isfinite(sampler.at_points(np.zeros((1, sampler.noise_size, LANES)))).all()
    assert draw(Geometry(level_set="x - 0.5"), 2, 2).shape == (2 * LANES, 0)

"""Facies by truncation."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.config.errors import InputError
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Sites
from mlmcuq.inputs.matern import variances
from tests.inputs.support import fields_of, hierarchy_of
from tests.support import as_rows, box, linear_maps, make_plan

FACIES = {"shares": [0.6, 0.3, 0.1], "values": [1, 30, 0.01]}
FIELD = {"variogram": "exponential", "practical_range": [1.2, 0.6], "angle": 30, "facies": FACIES}
SAMPLERS = {
    "spde": {"kind": "spde"} | FIELD,
    "mixed_spde": {"kind": "mixed_spde", "variance": 3} | FIELD,
    "kl": {"kind": "kl", "terms": 8} | FIELD,
}


@pytest.mark.parametrize(
    ("kind", "change", "shape", "levels"),
    [
        ("spde", {}, "triangle", {"count": 2}),
        ("spde", {"padding": 0.01, "variogram": "gaussian"}, "triangle", {"kind": "degree", "count": 3}),
        ("spde", {"practical_range": 2, "padding": 0.3}, "tetrahedron", {"count": 1}),
        ("mixed_spde", {}, "triangle", {"count": 2}),
        ("mixed_spde", {"practical_range": 2, "padding": 0.3}, "hexahedron", {"count": 1}),
        ("kl", {}, "quadrilateral", {"count": 1}),
    ],
)
def test_a_levels_variances_are_exact(tmp_path, monkeypatch, kind, change, shape, levels):
    monkeypatch.setattr(variances, "MODES_AT_ONCE", 50)
    monkeypatch.setattr(variances, "POINTS_AT_ONCE", 7)
    hierarchy = hierarchy_of(tmp_path, box(shape), SAMPLERS[kind] | change, **levels)
    theta, level = hierarchy.inputs["theta"].source, hierarchy.levels[-1]
    corners = level.mesh.points[level.mesh.cells]
    sites = Sites(level.mesh, np.stack([corners.mean(axis=1), corners[:, 0], corners[:, -1]], axis=1))
    field = theta.at(level, sites, Stopwatch())
    (factor,) = linear_maps(theta.couple([field]))
    np.testing.assert_allclose(theta.variances(field, sites), np.square(factor).sum(axis=0), atol=1e-11)


def worst_share(theta, levels, samples=4000):
    """In standard errors, of any facies in any cell of either half."""
    sampler, shares = theta.couple(fields_of(theta, levels)), np.array(FACIES["shares"])
    logarithms = np.hstack(
        [*map(as_rows, sampler(kernels.normals(1, 0, 0, samples // 8, sampler.noise_size)))]
    )
    found = (logarithms[..., None] == np.log(FACIES["values"])).mean(axis=0)
    return np.abs((found - shares) / np.sqrt(shares * (1 - shares) / samples)).max()


@pytest.mark.parametrize("kind", SAMPLERS)
def test_the_shares_are_right_in_every_cell_of_coarse_levels(tmp_path, monkeypatch, kind):
    hierarchy = hierarchy_of(tmp_path, box("triangle", 2), SAMPLERS[kind] | {"mean": 2}, count=2)
    theta, limit = hierarchy.inputs["theta"], hierarchy.config.sampler.theta_variance
    assert worst_share(theta, hierarchy.levels) < 4
    assert "mean has no effect" in hierarchy.warnings[0]
    monkeypatch.setattr(theta.source, "variances", lambda _, sites: np.full(len(sites.positions), limit))
    assert worst_share(theta, hierarchy.levels) > 7


def test_the_lowest_values_of_theta_are_the_first_facies(tmp_path):
    hierarchy = hierarchy_of(tmp_path, box("triangle", 2), SAMPLERS["spde"])
    theta = hierarchy.inputs["theta"]
    sampler = theta.couple(fields_of(theta, hierarchy.levels))
    normals = kernels.normals(1, 0, 0, 10, sampler.noise_size)
    before, after = (as_rows(part(normals)[0])[:, 0] for part in (sampler.source, sampler))
    assert list(dict.fromkeys(np.exp(after[np.argsort(before)]))) == pytest.approx(FACIES["values"])


def test_an_agglomerate_takes_the_mean_of_its_cells_facies(tmp_path):
    hierarchy = hierarchy_of(tmp_path, box("triangle", 2), SAMPLERS["spde"])
    theta, (level,), means = hierarchy.inputs["theta"], hierarchy.levels, np.full((1, 8), 1 / 8)
    sites = Sites.at_centres(level.mesh)
    wanted = sites, replace(sites, means=sp.csr_array(means))
    sampler = theta.couple([theta.at(level, places, Stopwatch()) for places in wanted])
    cells, agglomerate = map(as_rows, sampler(kernels.normals(1, 0, 0, 2, sampler.noise_size)))
    np.testing.assert_allclose(agglomerate, cells @ means.T, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"facies": {"shares": [70, 30], "values": [1, 2]}}, "shares: must add up to 1, not 100: write 30%"),
        ({"facies": {"shares": [0.5, 0.5], "values": [1]}}, "values: needs one for each of the 2 shares"),
        ({"facies": {"shares": [0.5, 0.5], "values": [1, 0]}}, "values.*greater than 0"),
        ({"variance": 0}, "sampler.variance: has no effect on facies"),
        ({"variance": "1 + x"}, "sampler.variance: has no effect on facies"),
        ({"practical_range": "1 + x"}, "sampler.facies: needs one practical_range"),
        ({"domain": "mesh"}, "sampler.facies: needs a box"),
    ],
)
def test_bad_input_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, sampler=SAMPLERS["mixed_spde"] | change)

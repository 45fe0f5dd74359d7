"""Conditioned fields against simple kriging, written out from the covariance's formula."""

import numpy as np
import pytest
from scipy.special import gamma, kv

from mlmcuq import kernels
from mlmcuq.config.errors import InputError
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.prior import MaternPrior
from mlmcuq.inputs.measured import kriging as kriging_module
from mlmcuq.inputs.measured.spreading import Spreading
from mlmcuq.report.document import Table
from mlmcuq.study.provenance import provenance_of
from tests.inputs.test_zones import alone, law, zoned_mesh, zones
from tests.support import FLOW_CELL, box, make_plan, simulation_of

POINTS = np.array([[0.21, 0.3], [0.5, 0.52], [0.8, 0.4], [0.3, 0.81], [0.7, 0.76]])
VALUES = np.array([3.3, 4.5, 2.2, 0.4, 1.3])
LISTED = {"points": POINTS.tolist(), "values": VALUES.tolist()}
SPDE = {"kind": "spde", "smoothness": 2, "variance": 1.5, "range": [0.9, 0.6], "mean": 0.2}
KL = {"kind": "kl", "covariance": "gaussian", "variance": 1.5, "lengths": 0.25, "terms": 120, "mean": 0.2}
BLOCKS = {"kind": "blocks", "cells": [4, 4], "variance": 1.5, "mean": 0.2}


def matern(first, second, nu=2, ranges=(0.9, 0.6)):
    r = np.sqrt(8 * nu) * np.linalg.norm((first[:, None] - second) / ranges, axis=2).clip(1e-30)
    return 1.5 * 2 ** (1 - nu) / gamma(nu) * r**nu * kv(nu, r)


def gaussian(first, second):
    return 1.5 * np.exp(-np.square(first[:, None] - second).sum(axis=2) / 2 / 0.25**2)


def same_block(first, second):
    return 1.5 * (np.floor(4 * first)[:, None] == np.floor(4 * second)).all(axis=2)


def kriged(covariance, sites, points=POINTS, theta=None, noise_sd=0):
    across = covariance(points, sites)
    weights = np.linalg.solve(covariance(points, points) + noise_sd**2 * np.eye(len(points)), across)
    theta = np.log(VALUES) if theta is None else theta
    return 0.2 + (theta - 0.2) @ weights, covariance(sites, sites) - across.T @ weights


def conditioned(folder, measured=LISTED, sampler=SPDE, **sections):
    return make_plan(folder, sampler=sampler | {"measured": measured}, **sections)


def from_file(folder, text, **keys):
    (folder / "k.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return conditioned(folder, {"file": "k.csv", **keys})


@pytest.mark.parametrize("noise_sd", [0, 0.4])
@pytest.mark.parametrize(
    ("sampler", "covariance", "error"),
    [(KL, gaussian, 1e-3), (BLOCKS, same_block, 1e-12)],
    ids=["kl", "blocks"],
)
def test_both_halves_have_kriging_s_mean_and_covariance(tmp_path, sampler, covariance, error, noise_sd):
    plan = conditioned(tmp_path, LISTED | {"noise_sd": noise_sd}, sampler)
    for (mean, factor), index in zip(law(alone(plan, 1, 0)[0]), (1, 0), strict=True):
        exact_mean, exact = kriged(covariance, alone(plan, index)[1], noise_sd=noise_sd)
        assert np.abs(mean - exact_mean).max() < error
        assert np.abs(factor.T @ factor - exact).max() < error


@pytest.mark.parametrize(("kind", "noise_sd"), [("spde", 0), ("spde", 0.4), ("mixed_spde", 0)])
def test_every_level_has_the_kriged_mean_and_its_covariance_converges(tmp_path, kind, noise_sd):
    sampler, errors = SPDE | {"kind": kind}, []
    plan = conditioned(tmp_path, LISTED | {"noise_sd": noise_sd}, sampler, mesh=box("quadrilateral", 6))
    for index in range(3):
        field, sites = alone(plan, index)
        ((mean, factor),), (exact_mean, exact) = law(field), kriged(matern, sites, noise_sd=noise_sd)
        assert np.abs(mean - exact_mean).max() < 1e-9
        errors.append(np.abs(factor.T @ factor - exact).max())
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.04 < 1 < np.abs(matern(sites, sites) - exact).max()


def test_kriging_turns_with_the_field(tmp_path):
    turn = np.array([[np.sqrt(3), -1], [1, np.sqrt(3)]]) / 2
    field, sites = alone(conditioned(tmp_path, sampler=SPDE | {"angle": 30}), 2)
    ((mean, factor),) = law(field)
    exact_mean, exact = kriged(lambda first, second: matern(first @ turn, second @ turn), sites)
    assert np.abs(mean - exact_mean).max() < 1e-9
    assert np.abs(factor.T @ factor - exact).max() < 0.05 < np.abs(kriged(matern, sites)[1] - exact).max() / 3


@pytest.mark.parametrize("kind", ["spde", "mixed_spde"])
def test_every_sample_honours_k_itself_whatever_the_coefficient(tmp_path, kind):
    regions = {"sand": "2 + x", "clay": [0.8, 0.1], "lens": 1}
    plan = conditioned(
        tmp_path,
        sampler=SPDE | {"kind": kind},
        mesh=zoned_mesh(tmp_path),
        model=FLOW_CELL["model"] | {"coefficient": {"regions": regions}},
        quantities={f"k{i}": {"kind": "coefficient", "at": POINTS[i].tolist()} for i in (0, 2, 3)},
    )
    batch = simulation_of(plan).sample(1, 0, 8)
    assert np.vstack([batch.fine, batch.coarse])[:, :3] == pytest.approx(np.tile(VALUES[[0, 2, 3]], (16, 1)))


def test_a_run_s_normals_give_kriging_s_law_at_a_doubtful_measurement(tmp_path):
    """Were the errors to repeat the field's normals, or to be left out, the variance would be wrong."""
    quantities = {"k": {"kind": "coefficient", "at": POINTS[0].tolist(), "transform": "log"}}
    measured = {"points": POINTS[:1].tolist(), "values": [3.3], "noise_sd": 1}
    plan = conditioned(
        tmp_path, measured, BLOCKS | {"cells": [1, 1]}, quantities=quantities, levels={"count": 1}
    )
    found = simulation_of(plan).sample(0, 0, 4000).fine[:, 0]
    assert found.mean() == pytest.approx(0.2 + 0.6 * (np.log(3.3) - 0.2), abs=4 * np.sqrt(0.6 / 4000))
    assert found.var() == pytest.approx(0.6, abs=4 * 0.6 * np.sqrt(2 / 4000))


def test_a_grid_gives_the_coefficient_and_its_inactive_cells_no_data(tmp_path):
    (tmp_path / "k.txt").write_text("2 4 0 8")
    model = FLOW_CELL["model"] | {"coefficient": {"file": "k.txt", "cells": [2, 2]}}
    (tmp_path / "k.csv").write_text("x,y,k\n0.2,0.2,3\n0.2,0.8,3\n0.8,0.2,3\n")
    plan = conditioned(tmp_path, {"file": "k.csv"}, model=model)
    assert plan.hierarchy.inputs["theta"].kriging.theta == pytest.approx(np.log([3 / 2, 3 / 4]))
    assert "1 measurement in inactive cells, which is not used: row 3" in plan.hierarchy.warnings[0]


def test_a_smooth_model_does_not_magnify_a_coarse_grid_s_kinks(tmp_path, monkeypatch):
    """Three measurements in a line, 0.004 apart, straddle a line of the grid."""
    points = [[0.496, 0.4], [0.5, 0.4], [0.504, 0.4]]
    plan = conditioned(tmp_path, {"points": points, "values": [2, 2, 2]}, SPDE | {"smoothness": 6})

    def largest_variance():
        return np.square(law(alone(plan, 1)[0])[0][1]).sum(axis=0).max()

    assert largest_variance() < 1.1 * 1.5
    monkeypatch.setattr(kriging_module, "EXCESS", np.inf)
    assert largest_variance() > 10 * 1.5


@pytest.mark.parametrize(("nu", "ranges"), [(0.5, (0.3, 0.1)), (2, (2, 1)), (1, (0.5, 0.5, 0.2))])
def test_tiles_give_the_covariances_of_many_measurements(nu, ranges):
    random, kappas = np.random.default_rng(1), np.sqrt(8 * nu) / np.array(ranges)
    sites, points = random.random((6000, len(ranges))), random.random((460, len(ranges)))
    prior = MaternPrior(Matern(nu, 1.5, 0, tuple(kappas)), lambda places: places * kappas)
    amplitudes = kernels.normals(1, 0, 0, 2, len(points))
    found = (Spreading(prior, sites, points) @ amplitudes)[:, ::30]
    assert np.abs(found - matern(sites[::30], points, nu, ranges) @ amplitudes).max() < 2e-6


def test_a_thousand_boreholes_from_the_model_fit_it_and_leave_little_in_doubt(tmp_path):
    random, ranges = np.random.default_rng(2), (0.3, 0.3)
    points = random.random((1000, 2))
    theta = 0.2 + np.linalg.cholesky(matern(points, points, 1, ranges)) @ random.normal(size=1000)
    np.savetxt(tmp_path / "k.csv", np.column_stack([points, theta]), header="x y lnK")
    plan = conditioned(
        tmp_path, {"file": "k.csv"}, SPDE | {"smoothness": 1, "range": 0.3}, mesh=box("triangle", 48)
    )
    assert not plan.hierarchy.warnings
    sampler, sites = alone(plan, 0)
    mean, exact = kriged(lambda a, b: matern(a, b, 1, ranges), sites[::23], points, theta)
    assert np.abs(sampler(np.zeros((1, sampler.noise_size, 8)))[0][0, ::23, 0] - mean).max() < 1e-5
    drawn = sampler(kernels.normals(1, 0, 0, 4, sampler.noise_size))[0][:, ::23]
    assert drawn.var(axis=(0, 2)).mean() < 0.5 * np.diag(exact).mean() < 0.05
    assert max(plan.hierarchy.resolutions(plan.hierarchy.levels))[0] == 1  # so no run ends on this level
    (table,) = (line for line in plan.hierarchy.inputs["theta"].lines if isinstance(line, Table))
    lags, measured, model = np.array([[row[0], *row[2:]] for row in table.rows], dtype=float).T
    assert measured[:3] == pytest.approx(model[:3], rel=0.25)
    at_lags = matern(np.zeros((1, 2)), np.outer(lags, [1, 0]), 1, ranges)[0]
    assert model == pytest.approx(1.5 - at_lags, abs=0.01)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("x,y,k\n0.2,0.3,10\n0.7,0.6,0.5\n", {}),
        (
            "Tests 2024;;;\n\nBorehole;Easting (m);Northing (m);K [m/d]\nB1;0,2;0,3;10\nB2;0,7;0,6;0,5\n",
            {},
        ),
        ("Y\tX\tdepth\tlog10(K)\r\n0.3\t0.2\t12\t1\r\n0.6\t0.7\t9\t-0.30103\r\n".encode("utf-16"), {}),
        ("x y ln_k\n0.2 0.3 2.302585\n0.7 0.6 -0.693147\n", {}),
        ("x,y,log K\n0.2,0.3,1\n0.7,0.6,-0.30103\n", {"logarithm": "log10"}),
        ("x,y,Conductivity (µS/cm),Transmissivity\n0.2,0.3,700,10\n0.5,0.5,650,\n0.7,0.6,800,0.5\n", {}),
        ("x,y,K,T\n0.2,0.3,1e-3,7\n0.7,0.6,5e-5,7\n", {"column": "k", "factor": 1e4}),
        ("x,y,k\n0.2,0.3,10\n0.7,0.6,0.5\n0.2,0.3,10\n3,0.5,1\n", {}),
    ],
)
def test_files_as_people_keep_them(tmp_path, text, keys):
    kriging = from_file(tmp_path, text, **keys).hierarchy.inputs["theta"].kriging
    assert kriging.points.tolist() == [[0.2, 0.3], [0.7, 0.6]]
    assert np.exp(kriging.theta) == pytest.approx([10, 0.5], rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,k\n0.2,0.3,-4.5\n", "k.csv, row 2: k is -4.5, but k must be positive"),
        ("x,y,k\n0.2,0.3,<0.01\n", "row 2: k is '<0.01', not a number"),
        ("x,y,log k\n0.2,0.3,1\n", "does not say which logarithm"),
        ("x,y,log10 k\n0.2,0.3,-9999\n", "row 2 at .* marks a missing value"),
        ("x,y,-log10(K)\n0.2,0.3,1\n", "the negative of a logarithm"),
        ("x,y,K (10⁻⁵ m/s)\n0.2,0.3,1\n", "Set factor"),
        ("x,y,K,T\n0.2,0.3,1,2\n", "Set column to one of: 'K', 'T'"),
        ("x,y,depth\n0.2,0.3,1\n", "no column is headed k"),
        ("lat,lon,k\n0.2,0.3,1\n", "no row names the columns"),
        ("x,y,k\n512000,5403000,1\n", r"no measurement is inside the mesh, which runs from \(0, 0\)"),
        ("id,x,y,k\nA,0.2,0.3,1\nB,0.2,0.3,2\n", r"row 2 \(A\) and row 3 \(B\) are both at .* noise_sd"),
        ("x,y,k\n0.2,0.3,1\n0.201,0.3,2\n", "k would swing beyond them all"),
    ],
)
def test_bad_files(tmp_path, text, message):
    with pytest.raises(InputError, match=f"sampler.measured.file: .*{message}"):
        from_file(tmp_path, text)


@pytest.mark.parametrize(
    ("measured", "sampler", "message"),
    [
        (
            {"points": [[0.5, 0.5], [1.2, 0]], "values": [1, 2]},
            SPDE,
            r"point 2 at \(1.2, 0\) is outside the mesh",
        ),
        ({"points": [[0.5, 0.5]], "values": [0]}, SPDE, "values.0: is 0, but k must be positive"),
        ({"points": [[0.5, 0.5, 1]], "values": [1]}, SPDE, "points.0: has 3 coordinates"),
        ({"points": [[0.5, 0.5]], "values": [1, 2]}, SPDE, "has 2 numbers for 1 points"),
        ({"file": "none.csv"}, SPDE, "there is no such file"),
        (LISTED, KL | {"terms": 3}, "no field of this sampler can honour all"),
        (LISTED, BLOCKS | {"cells": [2, 2]}, r"honour all .*point [25] .* beside point [25]"),
        (LISTED, SPDE | {"variance": 0}, "needs a field that varies"),
        (LISTED, SPDE | {"kind": "mixed_spde", "variance": "1 + x"}, "needs one variance"),
        (LISTED, SPDE | {"facies": {"shares": [0.5, 0.5], "values": [1, 9]}}, "cannot go with facies"),
    ],
)
def test_bad_lists(tmp_path, measured, sampler, message):
    with pytest.raises(InputError, match=message):
        conditioned(tmp_path, measured, sampler)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("0.2,0.3,1e-5\n", "row 2 at (0.2, 0.3) is far outside the prior: 8.19e-06 times the median"),
        ("0.2,0.3,1\n0.24,0.3,2.6\n", "standard deviations from what the others foretell"),
        ("0.2,0.3,1\n-0.1,0.3,2\n", "1 measurement outside the mesh, which is not used: row 3"),
        ("".join(f"{x},{y},30\n" for x in (0, 1) for y in (0, 1)), "vary 2.5 times as much"),
    ],
)
def test_warnings(tmp_path, rows, warning):
    (found,) = from_file(tmp_path, f"x,y,k\n{rows}").hierarchy.warnings
    assert warning in found


def test_zones_share_a_file_and_each_takes_its_own_rows(tmp_path):
    (tmp_path / "k.csv").write_text("x,y,k\n0.2,0.3,2\n0.7,0.3,3\n0.5,0.9,4\n")
    field, regions = SPDE | {"measured": {"file": "k.csv"}}, {"sand": 1, "clay": 2, "lens": 1}
    model = FLOW_CELL["model"] | {"coefficient": {"regions": regions}}
    plan = make_plan(tmp_path, mesh=zoned_mesh(tmp_path), sampler=zones(field, field), model=model)
    parts = plan.hierarchy.inputs["theta"].parts
    assert np.exp(parts["sand"].kriging.theta) == pytest.approx([2, 4])
    assert np.exp(parts["clay"].kriging.theta) == pytest.approx([3 / 2, 4 / 2])
    assert not plan.hierarchy.warnings


def test_a_parameter_may_stand_in_the_coefficient_only_away_from_the_measurements(tmp_path):
    def plan(**regions):
        return make_plan(
            tmp_path,
            mesh=zoned_mesh(tmp_path),
            parameters={"median": {"distribution": "uniform", "min": 1, "max": 2}},
            sampler=zones(SPDE | {"measured": {"points": [[0.2, 0.3]], "values": [7]}}),
            model=FLOW_CELL["model"]
            | {"coefficient": {"regions": {"sand": 3, "clay": 1, "lens": 1} | regions}},
            quantities={"k": {"kind": "coefficient", "at": [0.2, 0.3]}},
        )

    assert simulation_of(plan(clay="median")).sample(1, 0, 8).fine[:, 0] == pytest.approx(7)
    with pytest.raises(InputError, match=r"regions\.sand\.measured: needs a coefficient that is certain"):
        plan(sand="median")


def test_the_file_s_content_is_in_the_identity_and_its_name_is_not(tmp_path):
    def identity(name, k):
        (tmp_path / name).write_text(f"x,y,k\n0.2,0.3,{k}\n")
        plan = conditioned(tmp_path, {"file": name})
        assert plan.input_files == {name: tmp_path / name}
        return provenance_of(plan, plan.names).identity

    assert identity("a.csv", 2) == identity("b.csv", 2) != identity("a.csv", 3)

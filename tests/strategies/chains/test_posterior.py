"""Chains on real levels."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.fields import partial_sums
from mlmcuq.store.maps import answers
from mlmcuq.strategies.chains.forward import NestedLevels
from mlmcuq.study.output import check_output
from tests.support import FLOW_CELL, box, make_plan, run_here, simulation_of

POINTS, VALUES, NOISE = [[0.25, 0.5], [0.75, 0.5]], [0.85, 0.4], 0.06
OBSERVED = {"points": POINTS, "values": VALUES, "noise_sd": NOISE}
QUANTITIES = {
    "outflow": {"kind": "flux", "boundary": "xmax", "transform": "log"},
    "middle": {"kind": "point", "at": [0.5, 0.5]},
}
SPDE = FLOW_CELL["sampler"] | {"range": 1}
MIXED = {"sampler": SPDE | {"kind": "mixed_spde"}, "model": FLOW_CELL["model"] | {"kind": "darcy"}}
KL = {"kind": "kl", "covariance": "gaussian", "variance": 1, "lengths": [0.3, 0.4], "terms": 4}
AGGLOMERATES = {"mesh": box("quadrilateral", 8), "levels": {"kind": "agglomerate", "count": 2, "factor": 4}}


def posterior_of(folder, estimator=None, **sections):
    estimator = {"kind": "mlmcmc", "observations": OBSERVED} | (estimator or {"rmse": 0.1})
    sections = {"levels": {"count": 2}, "quantities": QUANTITIES, "sampler": SPDE} | sections
    return make_plan(folder, estimator=estimator, **sections).estimation.plan


def weighted_prior(posterior, count=16_000):
    """The posterior means, their errors and the prior means, from Monte Carlo on the finest level."""
    values = simulation_of(posterior).sample(posterior.hierarchy.required - 1, 0, count).fine
    weights = np.exp(-0.5 * (((values[:, -2:] - VALUES) / NOISE) ** 2).sum(axis=1))
    weights /= weights.sum()
    mean = weights @ values[:, :2]
    return mean, np.sqrt(weights**2 @ (values[:, :2] - mean) ** 2), values[:, :2].mean(axis=0)


def test_chains_infer_parameters_whose_posterior_is_normal(tmp_path):
    """The heads are linear in a boundary's head H and in the source R."""
    laws = {name: {"distribution": "normal", "mean": 0.5, "sd": 0.5} for name in "HR"}
    posterior = posterior_of(
        tmp_path,
        {"samples": [12_000, 4000], "burn_in": 24},
        parameters=laws,
        mesh=box("quadrilateral", 4),
        sampler={"kind": "constant"},
        model={"kind": "diffusion", "source": "R", "dirichlet": {"xmin": "H", "xmax": 0}},
        quantities={name: {"kind": "parameter", "name": name} for name in laws},
    )
    effects = np.array([[1 - x, x * (1 - x) / 2] for x, _ in POINTS]) / NOISE
    precision = effects.T @ effects + np.eye(2) / 0.5**2
    mean = np.linalg.solve(precision, effects.T @ VALUES / NOISE + 0.5 / 0.5**2)
    found = run_here(tmp_path, posterior).estimate
    assert (np.abs(found.mean - mean) < 4 * found.standard_error).all()
    assert (np.abs(found.mean - 0.5) > 6 * found.standard_error).all()


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"sampler": KL},
        MIXED | AGGLOMERATES,
        {
            "mesh": box("quadrilateral", 8),
            "levels": {"kind": "basis", "blocks": [2, 2], "sizes": [2, "fine"]},
            "sampler": KL,
            "model": FLOW_CELL["model"] | {"kind": "gmsfem"},
        },
    ],
    ids=["spde on refine", "kl on refine", "mixed on agglomerates", "kl on basis"],
)
def test_chains_agree_with_prior_samples_weighted_by_the_likelihood(tmp_path, sections):
    posterior = posterior_of(tmp_path, {"samples": [12_000, 4000], "burn_in": 40}, **sections)
    (mean, error, prior), result = weighted_prior(posterior), run_here(tmp_path, posterior)
    found = result.estimate
    assert result.picture.on_cells["deviation"].min() > 0
    assert not [mark for mark in result.landmarks if mark.kind == "point" and mark.name not in QUANTITIES]
    allowed = 3.5 * np.hypot(error, found.standard_error)
    assert (np.abs(found.mean - mean) < allowed).all()
    assert abs(prior[1] - mean[1]) > 4 * allowed[1]


@pytest.mark.parametrize(
    "sections",
    [
        {"mesh": box("triangle", 8)},
        {"mesh": box("triangle", 8), "levels": {"kind": "degree", "count": 2}},
        MIXED | {"mesh": box("triangle", 8)},
        MIXED | AGGLOMERATES,
        AGGLOMERATES,
        MIXED | AGGLOMERATES | {"sampler": MIXED["sampler"] | {"domain": "mesh"}},
    ],
    ids=["refine", "degree", "mixed", "mixed agglomerates", "agglomerates", "on the mesh"],
)
def test_restricted_normals_are_standard_and_give_nearly_the_same_flow(tmp_path, sections):
    levels = NestedLevels(posterior_of(tmp_path, **sections).settled().simulation(), 2)
    random = np.random.default_rng(1)
    below, normals = (random.standard_normal((37, levels.size(level))) for level in (0, 1))
    extended = levels.extend(1, below)
    assert levels.restrict(1, extended) == pytest.approx(below, abs=1e-9)
    assert extended @ normals.T == pytest.approx(below @ levels.restrict(1, normals).T, abs=1e-9)
    outflows = levels.outputs(1, normals)[:, 0], levels.outputs(0, levels.restrict(1, normals))[:, 0]
    assert np.corrcoef(*outflows)[0, 1] > 0.97


def test_the_mean_field_has_the_posterior_mean_at_a_vertex(tmp_path):
    quantities = QUANTITIES | {"p": {"kind": "field"}}
    result = run_here(
        tmp_path, posterior_of(tmp_path, {"samples": [1280, 640], "burn_in": 20}, quantities=quantities)
    )
    field = result.levels[-1].maps
    mean, where = partial_sums([field])[0][0], field.vertices
    (middle,) = np.flatnonzero((where.points == [0.5, 0.5, 0]).all(axis=1))
    assert mean[middle] == pytest.approx(result.estimate.mean[1], abs=1e-10)
    assert result.estimate.mean[2] == pytest.approx(np.sqrt(where.volumes @ mean**2))


def test_several_maps_are_conditioned_at_once(tmp_path):
    maps = {"k": {"kind": "field", "of": "log10_coefficient"}, "h": {"kind": "field", "of": "head"}}
    quantities = QUANTITIES | maps | {"high": {"kind": "field", "of": "head", "above": 0.6}}
    result = run_here(
        tmp_path, posterior_of(tmp_path, {"samples": [320, 160], "burn_in": 20}, quantities=quantities)
    )
    found = answers(result)
    (middle,) = np.flatnonzero((found["h"].vertices.points == [0.5, 0.5, 0]).all(axis=1))
    assert found["h"].mean[middle] == pytest.approx(result.estimate.mean[1], abs=1e-10)
    assert found["high"].mean[found["h"].vertices.points[:, 0] == 0] == pytest.approx(1)
    assert result.estimate.mean[2] == pytest.approx(found["k"].mean.mean())
    assert result.estimate.rmse[2] == pytest.approx(np.sqrt(np.mean(found["k"].rmse ** 2)))


def test_a_radius_is_inferred_from_the_pressure_at_the_centre(tmp_path):
    """That is R², and with a uniform R its posterior is a one-dimensional integral."""
    posterior = posterior_of(
        tmp_path,
        {"samples": [400], "chains": 8, "burn_in": 12, "subchains": 2}
        | {"observations": {"points": [[0.5, 0.5]], "values": [0.12], "noise_sd": 0.02}},
        mesh=box("quadrilateral", 12),
        sampler={
            "kind": "geometry",
            "parameters": {"R": {"distribution": "uniform", "min": 0.2, "max": 0.4}},
            "level_set": "circle(0.5, 0.5, R)",
        },
        model={"kind": "embedded", "source": 4, "dirichlet": {"embedded": 0}},
        quantities={"centre": {"kind": "point", "at": [0.5, 0.5]}},
    )
    squares, found = np.linspace(0.2, 0.4, 2001) ** 2, run_here(tmp_path, posterior).estimate
    exact = np.average(squares, weights=np.exp(-0.5 * ((squares - 0.12) / 0.02) ** 2))
    assert abs(found.mean[0] - exact) < 3.5 * found.standard_error[0] < abs(squares.mean() - exact) / 2


@pytest.mark.parametrize(
    ("estimator", "sections", "cause"),
    [
        (
            {},
            {"levels": {"kind": "meshes", "finer": [box("triangle", 7)]}},
            "levels.kind: .*mlmcmc needs levels that are nested",
        ),
        ({}, {"sampler": {"kind": "constant"}}, "sampler: has nothing random"),
        ({}, {"parallel": {"group_size": 2}}, "group_size: .*share one sample, unlike mlmcmc"),
        ({}, {"levels": {"max": 4}, "quantities": {"p": {"kind": "field"}}}, "give levels.count"),
        ({"kind": "mlmc"}, {}, "observations: belongs to kind mlmcmc"),
        ({"observations": None}, {}, "observations: is missing"),
        ({"widths": [3, 2, 1]}, {}, "widths: has 3 numbers"),
        ({"widths": [3, 2]}, {}, "the last must be 1"),
        ({"step": 2}, {}, "step: must be at most 1"),
        ({"step": 0.5, "proposal": "informed"}, {}, "step: is always tuned"),
        ({"observations": OBSERVED | {"times": [1, 2]}}, {}, "times: needs a flow with model.storage"),
        (
            {"observations": {"quantities": {"midle": {"value": 1, "noise_sd": 1}}}},
            {},
            "Did you mean 'middle'",
        ),
        ({"chains": 12}, {}, "chains: must be a multiple of 8"),
        ({"observations": OBSERVED | {"points": [[0.2, 0.5], [1.5, 0.5]]}}, {}, "row 2: .* outside the mesh"),
        ({"observations": OBSERVED | {"points": [[0.2, 0.5], [0.5] * 3]}}, {}, "row 2: "),
        ({"observations": OBSERVED | {"values": [0.5, None]}}, {}, "row 2 has a missing value"),
        ({"observations": OBSERVED | {"values": [0.5]}}, {}, "row 2 has a missing value"),
        ({"observations": {"file": "wells.csv", "noise_sd": 1}}, {}, "wells.csv, row 5: .* outside the mesh"),
        ({"observations": {"file": "wells.csv"}}, {}, "noise_sd: is missing"),
        ({"observations": {"file": "none.csv", "noise_sd": 1}}, {}, "none.csv: cannot read"),
    ],
)
def test_bad_input_is_refused(tmp_path, estimator, sections, cause):
    (tmp_path / "wells.csv").write_text("Wells\nx;y;head\n0,5;0,5;1\n\n2;0,5;1\n")
    with pytest.raises(InputError, match=f"case.yaml, line .*{cause}"):
        posterior_of(tmp_path, {"rmse": 0.1} | estimator, **sections)


def test_a_result_belongs_to_its_observations_wherever_they_are_written(tmp_path):
    short, path = {"samples": [256], "burn_in": 4}, tmp_path / "case.h5"
    run_here(tmp_path, posterior_of(tmp_path, short))
    from_file = short | {"observations": {"file": "wells.csv"}}
    (tmp_path / "wells.csv").write_text("x;y;value;sd\n0,25;0,5;0,85;0,06\n0,75;0,5;0,4;0,06\n")
    check_output(posterior_of(tmp_path, from_file), path, False)
    (tmp_path / "wells.csv").write_text("x;y;value;sd\n0,25;0,5;0,85;0,06\n0,75;0,5;0,41;0,06\n")
    with pytest.raises(InputError, match=r"estimator\.observations\.2 was"):
        check_output(posterior_of(tmp_path, from_file), path, False)
    with pytest.raises(InputError, match="would replace an input file"):
        check_output(posterior_of(tmp_path, from_file), tmp_path / "wells.csv", True)
    with pytest.raises(InputError, match="more than this config asks for"):
        check_output(posterior_of(tmp_path, short | {"samples": [128]}), path, False)


def test_drawdowns_in_time_and_a_named_quantity_give_a_normal_posterior_of_the_rate(tmp_path):
    """Both are linear in the well's rate, so one solve gives the exact answer."""
    sections = {
        "parameters": {"Q": {"distribution": "normal", "mean": -1, "sd": 0.5}},
        "mesh": box("quadrilateral", 4),
        "levels": {"count": 1},
        "sampler": {"kind": "constant"},
        "model": {"kind": "diffusion", "storage": 1, "dirichlet": {"all": 0}, "time_steps": 4}
        | {"wells": {"w": {"at": [0.5, 0.5], "rate": "Q"}}},
        "quantities": {"Q": {"kind": "parameter", "name": "Q"}, "mean": {"kind": "mean", "time": 0.2}},
    }
    (tmp_path / "test.csv").write_text(
        "x,y,Time (d),Head,Drawdown (m)\n0.25,0.5,0.05,9,0.1\n0.25,0.5,0.2,9,0.2\n"
    )
    observations = {"file": "test.csv", "of": "drawdown", "noise_sd": 0.02}
    observations["quantities"] = {"mean": {"value": -0.1, "noise_sd": 0.01}}
    posterior = posterior_of(
        tmp_path, {"samples": 2048, "burn_in": 12, "observations": observations}, **sections
    )
    rate, mean, early, late = simulation_of(posterior).sample(0, 0, 1).fine[0]
    assert 0 < -early / rate < -0.8 * late / rate
    effects = np.array([early / 0.02, late / 0.02, mean / 0.01]) / rate
    exact = (effects @ [5, 10, -10] - 1 / 0.5**2) / (effects @ effects + 1 / 0.5**2)
    result = run_here(tmp_path, posterior)
    assert abs(result.estimate.mean[0] - exact) < 4 * result.estimate.standard_error[0] < 0.03
    assert [row["time"] for row in result.inference["fit"]] == [0.05, 0.2, None]
    assert result.inference["quantities"]["Q"]["prior_sd"] == pytest.approx(0.5, rel=0.2)

import math

import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.config.load import load_config

TEXT = """\
mesh:
  box: {size: [1, 1], cells: [4, 4]}
sampler:
  kind: spde
  smoothness: 1
  variance: 1
  range: 0.3
model:
  kind: diffusion
  dirichlet: {xmin: 1, xmax: 0}
quantities:
  outflow: {kind: flux, boundary: xmax}
estimator:
  rmse: 1e-3
"""


def load(tmp_path, old="", new="", settings=()):
    assert old in TEXT
    (tmp_path / "c.yaml").write_text(TEXT.replace(old, new, 1))
    return load_config(tmp_path / "c.yaml", settings)[0]


def test_text_becomes_what_its_key_needs(tmp_path):
    config = load(tmp_path, "boundary: xmax", "boundary: 012, per_area: yes")
    assert config.estimator.rmse == 0.001
    assert (config.quantities["outflow"].boundary, config.quantities["outflow"].per_area) == ("012", True)
    assert load(tmp_path, "rmse: 1e-3", "samples: [1e4, 2_000]").estimator.samples == [10000, 2000]


@pytest.mark.parametrize(
    ("length", "kappas"),
    [("range: 0.5", [2 * math.sqrt(8)]), ("correlation_length: [0.5, 2]", [2, 0.5]), ("kappa: 3", [3])],
)
def test_lengths(tmp_path, length, kappas):
    sampler = load(tmp_path, "range: 0.3", length).sampler
    assert [*map(sampler.kappa_from, sampler.length)] == pytest.approx(kappas)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("10min", 600), ("1h30min", 5400), ("2 hours", 7200), ("01:00:05", 3605), ("0.5 s", 0.5)],
)
def test_budgets(tmp_path, text, seconds):
    assert load(tmp_path, "rmse: 1e-3", f"budget: {text}").estimator.budget == seconds


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("smoothness", "smothness", "line 5: sampler.smothness: unknown key.*Did you mean 'smoothness'"),
        ("estimator", "Estimator", "line 13: Estimator: unknown key.*Did you mean 'estimator'"),
        ("kind: spde", "kind: sdpe", "line 4: sampler.kind: unknown kind 'sdpe'. Did you mean 'spde'"),
        ("kind: spde", "kidn: spde", "line 4: sampler.kidn: .*Did you mean 'kind'"),
        ("  variance: 1\n", "", "line 3: sampler.variance: is missing"),
        ("variance: 1", "variance: -1", "line 6: sampler.variance: must be greater than or equal to 0"),
        ("variance: 1", "variance: 1e6", "line 6: sampler.variance: is too large"),
        ("range: 0.3", "range: 0,3", "line 7: sampler.range: must be a number.*decimals with a point"),
        ("range: 0.3", "range: [0.3, 0]", "line 7: sampler.range.1: must be greater than 0"),
        ("range: 0.3", "range: nan", "line 7: sampler.range: must be a finite"),
        ("range: 0.3", "range: 0.3\n  kappa: 2", "line 7: sampler.range: kappa and range exclude"),
        ("rmse: 1e-3", "kind: mlmc", "line 13: estimator: give one of: rmse"),
        ("rmse: 1e-3", "rmse: true", "line 14: estimator.rmse: must be a number"),
        ("rmse: 1e-3", "rmse: {outflo: 1}", "line 14: estimator.rmse.outflo: .*Did you mean 'outflow'"),
        ("rmse: 1e-3", "rmse: {outflow: 0}", "line 14: estimator.rmse.outflow: must be greater"),
        ("rmse: 1e-3", "budget: 10ms", "line 14: estimator.budget: '10ms' is not a time"),
        ("rmse: 1e-3", "samples: [9, 9]\nlevels: {count: 3}", "line 14: estimator.samples: lists 2 levels"),
        ("rmse: 1e-3", "samples: [9, 9]\nlevels: {max: 1}", "line 14: estimator.samples: lists 2 levels"),
        ("rmse: 1e-3", "rmse: 1\nlevels: {kind: meshes}", "line 15: levels.finer: is missing"),
        ("rmse: 1e-3", "rmse: 1\nlevels: {kind: degree, max: 9}", "line 15: levels: 9 levels from degree 1"),
        ("xmin: 1", "xmin:1", "line 10: model.dirichlet.xmin:1: a space must follow"),
        ("xmin: 1", "xmin: 1,5", "line 10: model.dirichlet.5: .*decimal comma"),
        ("xmin: 1", "xmin: min(x, y)", "line 10: model.dirichlet.xmin: .*put quotes"),
        ("  dirichlet: {xmin: 1, xmax: 0}\n", "", "line 8: model.dirichlet: give the pressure"),
        ("diffusion", "diffusion\n  coefficient: {region: {a: 1}}", "line 10: .*Did you mean 'regions'"),
        ("[4, 4]", "[4, 4, 4]", "line 2: mesh.box.cells: has 3 numbers"),
        ("[4, 4]", "[4, 4.5]", "line 2: mesh.box.cells.1: must be a whole number"),
        ("[4, 4]", "[4, 4], cell: quadrilatral", "line 2: mesh.box.cell: .*Did you mean 'quadrilateral'"),
        ("[4, 4]", "[4, 4], cell: hexahedron", "line 2: mesh.box.cell: a 2D box takes"),
        ("{kind: flux, boundary: xmax}", "flux", "line 12: quantities.outflow: must be a map"),
    ],
)
def test_errors_name_file_line_key_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"c.yaml, {message}"):
        load(tmp_path, old, new)


def test_settings_change_add_and_remove(tmp_path):
    settings = ["mesh.box.cells.1=8", "levels.count=2", "model.dirichlet..left=x=", "model.dirichlet..left=2"]
    config = load(tmp_path, settings=[*settings, "model.dirichlet.xmin=null"])
    assert (config.mesh.box.cells, config.levels.count) == ([4, 8], 2)
    assert config.model.dirichlet == {"xmax": 0, ".left": 2}


def test_a_setting_displaces_the_files_rival_key(tmp_path):
    estimator = load(tmp_path, settings=["estimator.samples=[8, 8]"]).estimator
    assert (estimator.rmse, estimator.samples) == (None, [8, 8])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("estimator.rsme=1", "with --set estimator.rsme=1: .*Did you mean 'rmse'"),
        ("estimater.rmse=1", "with --set estimater.rmse=1: .*Did you mean 'estimator'"),
        ("estimator.rmse", "write KEY=VALUE"),
        ("estimator.rmse.outflow=1", "estimator.rmse has no part 'outflow'"),
    ],
)
def test_bad_settings_are_blamed(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, settings=[setting])

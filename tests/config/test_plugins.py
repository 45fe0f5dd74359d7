"""A package that is installed beside ours adds an input, a term and a quantity."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import ROOT, box, mlmc, report, write_config

PLUGIN = Path(__file__).with_name("plugin")
SD, CONDUCTANCE = 0.7, 2.0
CANAL = {
    "mesh": box("triangle", 4),
    "levels": {"count": 2},
    "sampler": {"kind": "uniform", "sd": SD},
    "model": {
        "kind": "diffusion",
        "dirichlet": {"xmin": 201},
        "lining": {"xmax": {"head": 200, "conductance": CONDUCTANCE}},
    },
    "quantities": {
        "seepage": {"kind": "flux", "boundary": "xmax"},
        "balance": {"kind": "flux", "boundary": "all"},
        "lowest": {"kind": "lowest"},
    },
    "estimator": {"samples": [4000, 16]},
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    source, target = (
        shutil.copytree(PLUGIN, tmp_path_factory.mktemp("source") / "canal"),
        tmp_path_factory.mktemp("site"),
    )
    options = ["--no-index", "--no-deps", "--no-build-isolation", "--target", target]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, source], check=True, capture_output=True
    )
    return {"PYTHONPATH": str(target)}


def answers(folder, site, *options, **sections):
    mlmc(folder, "run", write_config(folder, **CANAL | sections), *options, **site)
    return report(folder / "case.h5")["quantities"]


@pytest.mark.parametrize(("kind", "ranks"), [("diffusion", 1), ("darcy", 1), ("diffusion", 2)])
def test_the_aquifer_and_the_lining_resist_in_series(tmp_path, site, kind, ranks):
    sections = {"model": CANAL["model"] | {"kind": kind}, "parallel": {"group_size": [1, ranks]}}
    found = answers(tmp_path, site, "-n", ranks, **sections)
    normals, weights = np.polynomial.hermite_e.hermegauss(40)
    exact = np.average(1 / (np.exp(-SD * normals) + 1 / CONDUCTANCE), weights=weights)
    seepage = found["seepage"]
    assert abs(seepage["mean"] - exact) < 3.5 * seepage["standard_error"] < 0.03 * exact
    assert found["balance"]["mean"] == pytest.approx(0, abs=1e-8)
    if kind == "diffusion":  # a mixed pressure is a cell's
        assert found["lowest"]["mean"] == pytest.approx(200 + seepage["mean"] / CONDUCTANCE, abs=1e-8)


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
def test_the_water_balances_where_a_lining_meets_a_given_head(tmp_path, site, kind):
    model = {
        "kind": kind,
        "source": 3,
        "dirichlet": {"xmin": 201},
        "lining": {"ymax": {"head": 199, "conductance": 5}},
    }
    found = answers(tmp_path, site, "-n", 1, model=model, estimator={"samples": [8, 8]})
    assert found["balance"]["mean"] == pytest.approx(3, abs=1e-9)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (
            {
                "levels": {"kind": "agglomerate"},
                "sampler": {"kind": "constant"},
                "model": {"kind": "darcy", "dirichlet": {"xmin": 1}},
            },
            "quantities.lowest: levels of kind agglomerate need quantities that are linear",
        ),
        ({"levels": {"kind": "agglomerate"}}, "It works with levels.kind refine"),
        ({"model": CANAL["model"] | {"solver": "firedrake"}}, "model.lining: model.solver needs terms that"),
        (
            {"model": CANAL["model"] | {"lining": {"xmax": {"head": 1}}}},
            "model.lining.xmax.conductance: is missing",
        ),
        ({"model": CANAL["model"] | {"linning": {}}}, "Did you mean 'lining'?"),
    ],
)
def test_what_they_do_not_offer_is_refused(tmp_path, site, sections, words):
    assert (
        words in mlmc(tmp_path, "check", write_config(tmp_path, **CANAL | sections), status=2, **site).stderr
    )


def test_without_the_package_its_kinds_are_unknown(tmp_path):
    assert (
        "unknown kind 'uniform'" in mlmc(tmp_path, "check", write_config(tmp_path, **CANAL), status=2).stderr
    )


def test_editors_and_the_reference_learn_of_them(tmp_path, site):
    assert {"Uniform", "Lowest"} <= json.loads(mlmc(tmp_path, "schema", **site).stdout)["definitions"].keys()
    assert "`lining`" in mlmc(tmp_path, "schema", "--format", "markdown", **site).stdout


def test_the_manual_shows_the_package_whole():
    for name in ("canal.py", "pyproject.toml"):
        assert (PLUGIN / name).read_text() in (ROOT / "docs/methods/development.md").read_text()

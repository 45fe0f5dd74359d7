"""The page shows what each kind of result has, and leaves out what it lacks."""

import html
import re

import numpy as np
import pytest
from click.testing import CliRunner

from mlmcuq.cli import mlmc
from mlmcuq.estimators.estimate import Estimate
from mlmcuq.estimators.moments import Statistics
from mlmcuq.report import chain_tables
from mlmcuq.store import hdf5
from tests.report.pages import OLD, axes, gallery, report
from tests.support import box, write_config
from tests.support import mlmc as command

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
MODEL = """
import numpy as np

class Odd:
    def noise_size(self, level):
        return 1

    def sample(self, level, noise):
        def values(z):
            plain = {f"plain {i}": z for i in range(10)}
            return {"zero": 0 * z, "event": 1.0 * (z > 0), "tiny": 1e-60 * np.exp(z)} | plain

        return values(noise[:, 0] + 2.0**-level), values(noise[:, 0] + 2.0 ** (1 - level)) if level else None
"""


def titles(page):
    return [html.unescape(text) for text in re.findall('alt="Plot: (.*?)"', page)]


def sections(page):
    return re.findall('<section id="(.*?)"', page)


def test_a_result_with_no_samples_yet(tmp_path):
    early = hdf5.read(OLD)
    for level in early.levels:
        level.statistics, level.sample_seconds = Statistics.empty(2), 0 * level.sample_seconds
    early.status, early.estimate = "incomplete", Estimate.unknown(2)
    hdf5.write(tmp_path / "early.h5", early, [])
    page = report(tmp_path / "early.h5", "--format", "html")
    assert page.count("not known yet") == 2
    assert sections(page) == ["answer", "assumptions", "numerics"]


def test_one_level_with_nothing_random_in_3d(tmp_path):
    given = {"mesh": box("hexahedron"), "sampler": {"kind": "constant"}, "levels": {"count": 1}}
    quantities, estimator = {"head": {"kind": "field"}}, {"kind": "mc", "samples": 8}
    command(tmp_path, "run", write_config(tmp_path, quantities=quantities, estimator=estimator, **given))
    page = report(tmp_path / "case.h5", "--format", "html")
    assert titles(page)[:5] == ["Mean head", "Mean head", "Head", "Head", "Samples"]
    assert "Monte Carlo, with 8 samples on one level of 27 cells." in page
    assert "The hydraulic conductivity is 1 throughout. In plan, at z = 0.5." in page
    assert "A vertical section, at y = 0.5." in page


def test_chains_show_their_draws(tmp_path):
    observed = {"points": [[0.25, 0.5]], "values": [0.8], "noise_sd": 0.1}
    estimator = {"kind": "mlmcmc", "samples": 400, "chains": 8, "burn_in": 20, "observations": observed}
    command(tmp_path, "run", write_config(tmp_path, levels={"count": 2}, estimator=estimator), "-n", 1)
    page = report(tmp_path / "case.h5", "--format", "html")
    assert {"outflow", "χ² of the observations", "outflow: density"} < set(titles(page))
    assert "split R-hat" in page.partition('id="levels"')[0]
    assert "One possible case that fits the observations" in page
    assert "Posterior standard deviation of log₁₀ k" in titles(page)
    head = axes(gallery(tmp_path / "case.h5").realisations[0], "Head")
    assert [line.get_xydata().tolist() for line in head.lines] == [observed["points"]]
    assert re.search(r"on 1 observation, with a mean χ² of \d", html.unescape(page))
    draws = hdf5.read_chains(tmp_path / "case.h5")["draws"]["values"]
    lines = axes(gallery(tmp_path / "case.h5").traces[0], "outflow").lines
    assert np.array_equal([line.get_ydata() for line in lines], draws[:4, :, -1, 0])


def test_chains_that_are_burning_in_claim_no_answer():
    run = {"chains": 8, "observations": 3, "burn_in": 40, "draws": 0, "chi_squared": None}
    assert chain_tables.chains({"chains": run, "quantities": {}, "levels": []})[-1] == (
        "There is no answer yet. Each of 8 chains on 3 observations has taken 40 draws of burn-in, "
        "and 0 since."
    )


def test_a_model_of_the_user_with_odd_and_many_quantities(tmp_path):
    (tmp_path / "odd.py").write_text(MODEL)
    (tmp_path / "odd.yaml").write_text(
        "model: {kind: python, object: odd.py:Odd}\nestimator: {kind: mlqmc, samples: [512, 128]}"
    )
    command(tmp_path, "run", "odd.yaml", "-n", 1)
    chosen = [word for name in ("zero", "event", "tiny") for word in ("--quantity", name)]
    page = report(tmp_path / "odd.h5", "--format", "html", *chosen)
    assert sections(page) == ["answer", "distributions", "assumptions", "numerics"]
    assert [title for title in titles(page) if ": " in title] == [
        "tiny: density",
        "tiny: cumulative probability",
    ]
    assert re.search(r"not known <span>\(probability\)", page)  # its bias is large
    assert "3 of 13 quantities" in page
    assert "plain 9" in page
    assert len(gallery(tmp_path / "odd.h5").names) == 12


def test_a_terminal_gets_a_file_and_no_flood(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda _: True)
    monkeypatch.setattr("mlmcuq.report.html.page.render", lambda *_: "the page")
    assert "format-1-report.html" in CliRunner().invoke(mlmc, ["report", str(OLD), "--format", "html"]).stdout
    assert (tmp_path / "format-1-report.html").read_text() == "the page"

import io
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib
import numpy as np
import psutil
import pytest
from scipy.stats import lognorm

import mlmcuq
from tests.support import FLOW_CELL, ROOT, command_environment

OLD_RESULT = ROOT / "tests/report/format-1.h5"
MODEL = """
import os
import numpy as np

class Model:
    def __init__(self, fault=None):
        self.fault = fault

    def noise_size(self, level):
        return 2

    def sample(self, level, noise):
        if level and self.fault == "raise":
            raise ValueError("no water")
        if level and self.fault == "die":
            os.kill(os.getpid(), 9)
        x, y = noise.T
        fine, coarse = ({"y": np.exp(x + (0.2 + 0.2 * y) / 4**i)} for i in (level, level - 1))
        return fine, coarse if level else None
"""


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    """What the examples of docs/reference/python.md leave, and the results after the first of them."""
    matplotlib.use("agg")
    first, *rest = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text(), re.S)
    names = {"folder": tmp_path_factory.mktemp("manual")}
    with chdir(names["folder"]):
        exec(first, names)
        names["earlier"] = names["results"]
        exec("\n".join(rest), names)
    return names


def test_the_manuals_answers_are_the_flow_cells(manual):
    results = manual["results"]
    assert (results.status, list(results)) == ("converged", ["outflow", "pressure"])
    assert results["outflow"].rmse <= 0.01
    assert manual["median"] == pytest.approx(1, abs=3 * manual["errors"][0])
    # The outflow and its inverse have one law.
    under, error = manual["outflow"].below(0.5)
    assert manual["risk"] == pytest.approx(under, abs=3 * np.hypot(error, manual["risk_error"]))
    pressure = manual["pressure"]
    assert (np.abs(pressure.mean - (1 - pressure.points[:, 0])) < 0.06).all()
    assert "outflow" in repr(results)


def test_the_samples_add_up_to_the_answer_even_after_the_file_has_grown(manual):
    assert manual["earlier"].counts[0] < manual["results"].counts[0]
    for results in (manual["earlier"], manual["results"]):
        means = [np.subtract(*results.samples("outflow", i)).mean() for i in range(len(results.counts))]
        assert means == pytest.approx(results["outflow"].levels["correction_mean"])
        assert sum(means) == pytest.approx(results["outflow"].mean)
    with pytest.raises(mlmcuq.InputError, match="Load it again"):
        manual["earlier"].field("pressure")


def test_chains_have_draws_a_field_and_a_distribution(manual):
    posterior, draws = manual["posterior"], manual["draws"]
    assert draws.shape == (8, 80)
    probability, error = posterior.distribution("outflow").exceedance(1)
    assert probability == pytest.approx((draws > 1).mean(), abs=0.01)
    assert error > np.sqrt(probability * (1 - probability) / draws.size)
    field = posterior.field("pressure")
    assert field.mean[np.linalg.norm(field.points - [0.5, 0.5, 0], axis=1).argmin()] > 0.55
    assert sorted(path.suffix for path in manual["folder"].iterdir()) == [".h5", ".h5", ".vtu", ".vtu"]


def test_asking_for_what_is_not_there_says_so(manual):
    results, posterior = manual["results"], manual["posterior"]
    for ask, kind, words in (
        (lambda: results["outflw"], KeyError, "Did you mean 'outflow'"),
        (lambda: results.samples("outflow", 9), IndexError, "no level 9"),
        (lambda: results.distribution("pressure"), mlmcuq.InputError, "it is a field"),
        (lambda: results.distribution("outflow").quantile(95), ValueError, "between 0 and 1"),
        (lambda: results.field("outflow"), mlmcuq.InputError, "is a number"),
        (lambda: results.chains("outflow"), mlmcuq.InputError, "holds no chains"),
        (lambda: posterior.samples("outflow", 0), mlmcuq.InputError, "Use chains"),
        (lambda: mlmcuq.load("missing.h5"), mlmcuq.InputError, "missing.h5: cannot read"),
    ):
        with pytest.raises(kind, match=words):
            ask()


@pytest.mark.parametrize(
    ("config", "options", "words"),
    [
        (FLOW_CELL | {"estimater": {}}, {}, "^config: estimater: unknown key"),
        (FLOW_CELL, {"settings": {"estimator.rmse": np.float64(-1)}}, "rmse=-1.0: estimator.rmse: must be"),
        (FLOW_CELL | {"model": {"kind": print}}, {}, "Code must be in a file"),
        (FLOW_CELL | {"mesh": {"file": Path("no.msh")}}, {}, r"^config: mesh.file: .*no\.msh"),
        (FLOW_CELL, {"ranks": 0}, "ranks must be"),
        ("missing.yaml", {}, "missing.yaml: cannot read"),
        ([FLOW_CELL], {}, "path or a dict"),
    ],
)
def test_bad_input_raises_and_leaves_nothing(tmp_path, monkeypatch, config, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mlmcuq.InputError, match=words):
        mlmcuq.run(config, **options)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def users_model(tmp_path, monkeypatch):
    """A config whose quantity tends to exp(X) for a standard normal X."""
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    return {"model": {"kind": "python", "object": "model.py:Model"}, "estimator": {"rmse": 0.02}}


def test_an_interrupt_saves_and_the_next_run_goes_on(users_model):
    class Impatient(io.StringIO):
        def write(self, text):
            if "Sampling" in text and not self.tell():
                super().write(text)
                os.kill(os.getpid(), signal.SIGINT)

    before = set(psutil.Process().children(recursive=True))
    users_model |= {"levels": {"max": 2}}
    with redirect_stdout(Impatient()), pytest.raises(KeyboardInterrupt):
        mlmcuq.run(users_model, "r.h5", ranks=2, settings={"estimator.rmse": 1e-6})
    assert set(psutil.Process().children(recursive=True)) <= before
    stopped = mlmcuq.load("r.h5")
    assert (stopped.status, stopped.summary["ranks"]) == ("incomplete", 2)
    assert "interrupted" in stopped.warnings[0]
    with pytest.warns(RuntimeWarning, match="tolerance not met"):
        resumed = mlmcuq.run(users_model, "r.h5", ranks=1)
    assert (resumed.counts >= stopped.counts).all()


def test_a_finished_result_takes_new_questions_and_matches_its_law(users_model, capsys):
    first = mlmcuq.run(users_model, ranks=1, quiet=True)
    assert not capsys.readouterr().out
    again = mlmcuq.run(
        users_model | {"distribution": {"quantiles": [0.99], "exceed": {"y": np.array([5])}}}, ranks=1
    )
    assert (again.path, again.counts.tolist()) == (first.path, first.counts.tolist())
    assert "y > 5" in capsys.readouterr().out
    found = again.summary["quantities"]["y"]["distribution"]
    risk, design = found["exceedance"][0], found["quantiles"]["99%"]
    assert abs(risk["probability"] - lognorm(1).sf(5)) < 3 * risk["error"] < 0.015
    assert abs(design["value"] - lognorm(1).ppf(0.99)) < 3 * design["error"] < 3


@pytest.mark.parametrize(
    ("fault", "words"), [("raise", "of level [12] failed: ValueError: no water"), ("die", "ended by SIGKILL")]
)
def test_a_run_that_fails_raises_and_spares_the_caller(users_model, fault, words):
    with pytest.raises(mlmcuq.RunError, match=words):
        mlmcuq.run(users_model, ranks=1, settings={"model.options.fault": fault}, quiet=True)


def test_importing_is_light_and_loading_needs_no_firedrake(tmp_path):
    script = """if True:
        import sys, mlmcuq
        assert "numpy" not in sys.modules
        assert mlmcuq.load("old.h5").distribution("outflow").exceedance(1)[0] > 0
        assert not {"firedrake", "petsc4py", "scipy", "pydantic"} & set(sys.modules)
    """
    shutil.copy(OLD_RESULT, tmp_path / "old.h5")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=command_environment(), check=True)

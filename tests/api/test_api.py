import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import matplotlib
import numpy as np
import psutil
import pytest

import mlmcuq
from tests.support import FLOW_CELL, ROOT, command_environment, write_config

OLD_RESULT = ROOT / "tests/report/format-1.h5"


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    """What the examples of docs/python.md leave, and the results after the first of them."""
    matplotlib.use("agg")
    first, *rest = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    names = {"folder": tmp_path_factory.mktemp("manual")}
    with chdir(names["folder"]):
        exec(first, names)
        names["earlier"] = names["results"]
        exec("\n".join(rest), names)
    return names


def test_the_manuals_answers_are_the_flow_cells(manual):
    results = manual["results"]
    assert (results.status, results.summary["ranks"], list(results)) == (
        "converged",
        2,
        ["outflow", "pressure"],
    )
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
    assert draws.shape == (8, 200)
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


def test_an_interrupt_saves_and_the_next_run_goes_on_and_reports_what_it_now_asks(tmp_path, monkeypatch):
    class Impatient:
        def write(self, text):
            if "Sampling" in text and not pressed:
                pressed.append(True)
                os.kill(os.getpid(), signal.SIGINT)

        def flush(self):
            pass

    pressed, rough = [], FLOW_CELL["sampler"] | {"range": 0.1}
    config = write_config(tmp_path, sampler=rough, levels={"max": 2}, estimator={"rmse": 1e-5}, output="r.h5")
    before = set(psutil.Process().children(recursive=True))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Impatient())
        with pytest.raises(KeyboardInterrupt):
            mlmcuq.run(config, ranks=1)
    assert set(psutil.Process().children(recursive=True)) <= before
    stopped = mlmcuq.load(tmp_path / "r.h5")
    assert stopped.status == "incomplete"
    assert "interrupted" in stopped.warnings[0]

    settings = {"estimator.rmse": 0.02, "distribution": {"quantiles": [0.99], "exceed": {"outflow": (2,)}}}
    with pytest.warns(RuntimeWarning, match="tolerance not met"):
        resumed = mlmcuq.run(config, ranks=1, settings=settings, quiet=True)
    assert (resumed.counts >= stopped.counts).all()
    found = resumed.summary["quantities"]["outflow"]["distribution"]
    assert (list(found["quantiles"])[-1], found["exceedance"][0]["threshold"]) == ("99%", 2)


def test_importing_is_light_and_loading_needs_no_firedrake(tmp_path):
    script = """if True:
        import sys, mlmcuq
        assert "numpy" not in sys.modules
        assert mlmcuq.load("old.h5").distribution("outflow").exceedance(1)[0] > 0
        assert not {"firedrake", "petsc4py", "scipy", "pydantic"} & set(sys.modules)
    """
    shutil.copy(OLD_RESULT, tmp_path / "old.h5")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=command_environment(), check=True)

"""The built package, outside the checkout."""

import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT, command_environment


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    with zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(folder)))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def run(installed, folder, *arguments, hidden=()):
    """Hides modules as if they were not installed."""
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({hidden!r})); import mlmcuq.cli;"
        f"assert mlmcuq.cli.__file__.startswith({str(installed)!r}); mlmcuq.cli.main()"
    )
    environment = command_environment(PYTHONPATH=str(installed), MLMCUQ_CACHE=str(folder / "cache"))
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def test_the_wheel_carries_examples_and_kernels(installed, tmp_path):
    assert run(installed, tmp_path, "new", "aquifer").returncode == 0
    done = run(installed, tmp_path, "run", "aquifer.yaml", "-n", "2", "--set", "estimator.rmse=20")
    assert done.returncode == 0, done.stderr
    assert list((tmp_path / "cache").rglob("*.so"))


def test_without_firedrake_run_says_how_to_get_it_and_report_works(installed, tmp_path):
    hidden = ("firedrake", "petsc4py", "libsupermesh")
    config, result = str(ROOT / "configs/drainage.yaml"), str(ROOT / "tests/report/format-1.h5")
    done = run(installed, tmp_path, "run", config, hidden=hidden)
    assert (done.returncode, "Traceback" in done.stderr, "make install" in done.stderr) == (1, False, True)
    assert "is valid" in run(installed, tmp_path, "check", config, hidden=hidden).stdout
    assert "outflow" in run(installed, tmp_path, "report", result, hidden=hidden).stdout


@pytest.mark.parametrize("command", [["run", "-n1"], ["sample"]])
def test_a_firedrake_that_cannot_be_loaded_gets_the_same_advice(installed, tmp_path, command):
    config = str(ROOT / "configs/flow-cell.yaml")
    done = run(installed, tmp_path, *command, config, "--set=model.degree=2", hidden=("petsc4py",))
    assert (done.returncode, "Traceback" in done.stderr, "make install" in done.stderr) == (1, False, True)
    assert "petsc4py" in done.stderr


def test_the_wheel_carries_users_models_and_a_python_one_needs_no_firedrake(installed, tmp_path):
    assert (installed / "mlmcuq/examples/drainage.py").exists()
    assert run(installed, tmp_path, "new", "option").returncode == 0
    hidden = ("firedrake", "petsc4py", "libsupermesh")
    done = run(installed, tmp_path, "run", "option.yaml", "-n1", "--set=estimator.rmse=0.2", hidden=hidden)
    assert (done.returncode, "price" in done.stdout) == (0, True), done.stderr

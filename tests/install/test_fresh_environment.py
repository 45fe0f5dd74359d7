"""The last commit, installed by pip as a user would, and run with nothing on the PATH."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.fresh


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fresh")
    python = os.environ.get("PYTHON", sys.executable)  # from make: the user's, and not conda's
    subprocess.run([python, "-m", "venv", folder / "a venv"], check=True)
    return folder


def pip_install(folder, *packages):
    subprocess.run([folder / "a venv/bin/python", "-m", "pip", "install", "-q", *packages], check=True)


def start(folder, *arguments):
    variables = {"PATH": str(folder), "HOME": str(folder), "TMPDIR": str(folder), "LANG": "C.UTF-8"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([folder / "a venv/bin/mlmc", *arguments], cwd=folder, env=variables, **pipes)


def mlmc(folder, *arguments, status=0):
    with start(folder, *arguments) as process:
        printed = process.communicate(timeout=600)[0]
    assert process.returncode == status, printed
    assert "Traceback" not in printed
    return printed


def outflow(folder, result):
    return json.loads(mlmc(folder, "report", result, "--format", "json"))["quantities"]["outflow"]["mean"]


def test_each_message_names_the_next_thing_to_install(environment):
    pip_install(environment, f"git+{ROOT.as_uri()}")
    mlmc(environment, "new", "aquifer")
    assert "pip install ziglang" in mlmc(environment, "run", "aquifer.yaml", status=1)

    pip_install(environment, "ziglang")
    assert "converged" in mlmc(environment, "run", "aquifer.yaml")
    assert outflow(environment, "aquifer.h5") == pytest.approx(1735, abs=10)
    mlmc(environment, "report", "aquifer.h5", "-o", "aquifer.html")
    assert "pip install mpich" in mlmc(environment, "run", "aquifer.yaml", "-n2", status=1)
    assert "make install" in mlmc(
        environment, "run", "aquifer.yaml", "--set=model.degree=2", "-ox.h5", status=1
    )

    pip_install(environment, "mpich")
    assert "on 2 ranks" in mlmc(environment, "run", "aquifer.yaml", "-n2", "-o", "two.h5")
    assert outflow(environment, "two.h5") == outflow(environment, "aquifer.h5")
    assert mlmc(environment, "run", "aquifer.yaml", "-n2", "--set=sed=1", status=2).count("Did you mean") == 1

    with start(environment, "run", "aquifer.yaml", "-n2", "-olong.h5", "--set=estimator.rmse=0.1") as process:
        next(line for line in process.stdout if line.startswith("Sampling"))
        process.terminate()
        assert "interrupted" in process.communicate(timeout=60)[0]
    assert process.returncode == 3

"""The built package, outside the checkout, with the optional libraries hidden."""

import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

import mlmcuq
from mlmcuq.parallel.machine import cores
from tests.support import ROOT, command_environment, make_plan, write_config

HEAVY = ("firedrake", "petsc4py", "libsupermesh")
NO_MPI = (*HEAVY, "mpi4py.MPI")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    with zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(folder)))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def run(installed, tmp_path):
    def run(*arguments, hidden=HEAVY, status=0):
        script = (
            f"import sys; sys.modules.update(dict.fromkeys({hidden!r})); import mlmcuq.cli;"
            f"assert mlmcuq.cli.__file__.startswith({str(installed)!r}); mlmcuq.cli.main()"
        )
        variables = command_environment(PYTHONPATH=str(installed), PYTHONDONTWRITEBYTECODE="")
        command = [sys.executable, "-c", script, *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout + done.stderr

    return run


def test_the_wheel_carries_the_kernels_and_users_models(installed):
    sources = [{path.name for path in root.glob("mlmcuq/kernels/*.[ch]")} for root in (ROOT, installed)]
    assert "pack.h" in sources[0]
    assert sources[0] == sources[1]
    assert (installed / "mlmcuq/examples/drainage.py").exists()


def test_with_no_mpi_the_example_runs_on_one_rank_and_says_how_to_get_more(run):
    run("new", "aquifer")
    printed = run("run", "aquifer.yaml", "--set=estimator.rmse=20", hidden=NO_MPI)
    assert "on 1 rank" in printed
    assert ("pip install mpich" in printed) == (cores() > 1)
    assert "pip install mpich" in run("run", "aquifer.yaml", "-n2", hidden=NO_MPI, status=1)


def test_a_python_model_needs_no_mpi_either(run):
    run("new", "option")
    assert "price" in run("run", "option.yaml", "-n1", "--set=estimator.rmse=0.2", hidden=NO_MPI)


def test_large_cut_levels_give_the_same_samples_without_petsc(run, tmp_path):
    options = ROOT / "configs/badia-plate.yaml", "-n1", "--set=estimator={kind: mlmc, samples: [2]}"
    options += ("--set=mesh.box.cells=[160, 160]", "--set=levels={count: 1}")
    run("run", *options, "-o", "light.h5", hidden=NO_MPI)
    run("run", *options, "-o", "full.h5", hidden=())
    first = mlmcuq.load(tmp_path / "full.h5").names[0]
    light, full = (mlmcuq.load(tmp_path / name).samples(first, 0).fine for name in ("light.h5", "full.h5"))
    np.testing.assert_allclose(light, full, rtol=1e-7)
    assert not np.array_equal(light, full), "the level should be one that BoomerAMG solves"


def test_check_and_run_say_how_to_get_firedrake(run, tmp_path):
    config = ROOT / "configs/croci-2d-smooth.yaml"
    for printed in run("run", config, "-n1", status=1), " ".join(run("check", config).split()):
        assert "needs Firedrake" in printed
        assert "make install" in printed
    assert not list(tmp_path.iterdir())


def test_groups_of_ranks_need_petsc(run, tmp_path):
    config = write_config(tmp_path, parallel={"group_size": [2]})
    assert "needs PETSc" in " ".join(run("check", config, "-n2").split())
    assert "PETSc" not in run("check", config, "-n1")


@pytest.mark.parametrize("command", [["run", "-n1"], ["sample"]])
def test_a_firedrake_that_cannot_be_loaded_gets_the_same_advice(run, command):
    printed = run(*command, ROOT / "configs/drainage.yaml", hidden=("petsc4py",), status=1)
    assert "make install" in printed
    assert "petsc4py" in printed


def test_without_petsc_the_levels_end_where_one_ranks_memory_does(tmp_path, monkeypatch):
    plan, memory = make_plan(tmp_path, levels={"max": 10}), 1e9
    shared = plan.job(16, memory)
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    alone = plan.job(16, memory)
    assert len(alone.ladder.work) == len(plan.job(1, memory).ladder.work) < len(shared.ladder.work)
    assert "With PETSc" in alone.ladder.limit
    assert "PETSc" not in shared.ladder.limit

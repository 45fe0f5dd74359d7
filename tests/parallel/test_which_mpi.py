"""Which of two MPIs is chosen, in folders laid out as an environment's and a cluster's are."""

import os
import sys
import sysconfig
from pathlib import Path

import pytest

from mlmcuq.parallel import which_mpi


def lay_out(prefix, *files):
    for path in (prefix / name for name in files):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o755)


@pytest.fixture
def chosen(tmp_path, monkeypatch):
    """Gives the folders that the mpiexec and the library come from."""
    lay_out(tmp_path / "venv", "bin/mpiexec", "lib/libmpi.so.12")
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "venv"))
    monkeypatch.setattr(sysconfig, "get_path", lambda name: tmp_path / "venv/packages")
    which_mpi.library()  # now, so that the made-up libraries are never loaded

    def chosen(*path, **variables):
        variables["PATH"] = os.pathsep.join(str(tmp_path / name / "bin") for name in path)
        monkeypatch.setattr(os, "environ", variables)
        which_mpi.library()
        found = which_mpi.mpiexec(), variables.get("MPI4PY_LIBMPI")
        return tuple(one and Path(one).relative_to(tmp_path).parts[0] for one in found)

    return chosen


def test_the_environments_own_mpi_comes_before_the_paths(tmp_path, chosen):
    lay_out(tmp_path / "site", "bin/mpiexec", "lib/libmpi.so.40")
    assert chosen("site") == chosen() == ("venv", None)


def test_but_not_that_beside_a_systems_python(tmp_path, chosen, monkeypatch):
    lay_out(tmp_path / "site", "bin/mpiexec")
    monkeypatch.setattr(sys, "base_prefix", sys.prefix)
    assert chosen("site", "venv") == ("site", None)


def test_the_wheel_gives_way_to_a_clusters_mpi(tmp_path, chosen):
    lay_out(tmp_path / "venv", "packages/mpich-5.0.dist-info/METADATA")
    lay_out(tmp_path / "site", "bin/mpiexec", "lib64/libmpi.so.40")
    lay_out(tmp_path / "only-srun", "lib/libmpi.so.12")
    lay_out(tmp_path / "unloadable", "bin/mpiexec", "lib/libmpich.so.12")
    assert chosen("site") == chosen("venv", "site") == ("site", "site")
    assert chosen("venv", LD_LIBRARY_PATH=str(tmp_path / "only-srun/lib")) == (None, "only-srun")
    assert chosen() == chosen("unloadable") == ("venv", None)
    assert chosen("venv", LD_LIBRARY_PATH=str(tmp_path / "venv/lib")) == ("venv", None)

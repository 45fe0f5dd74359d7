import errno
import fcntl
import os
import platform
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mlmcuq.kernels import CompilerError, build, caches
from tests.support import MPIEXEC, mlmc, report, write_config

ROOT = Path(__file__).parents[2]
load = build.load.__wrapped__


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, and sources that compile at once."""
    (tmp_path / "sources").mkdir()
    (tmp_path / "sources/answer.h").write_text("#ifndef ANSWER\n#define ANSWER 1\n#endif\n")
    (tmp_path / "sources/answer.c").write_text('#include "answer.h"\nint answer(void) { return ANSWER; }\n')
    monkeypatch.setattr(build, "SOURCES", tmp_path / "sources")
    monkeypatch.setenv("MLMCUQ_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("MLMCUQ_CFLAGS", raising=False)
    (tmp_path / "node").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "node"))
    return tmp_path / "cache/kernels"


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """Counts the runs of a compiler that is slow enough for all ranks to arrive while it works."""
    log, script = tmp_path / "compilations", tmp_path / "counting.sh"
    script.write_text(f'echo >> {log}\nsleep 0.5\nexec {os.environ.get("CC", "cc")} "$@"\n')
    monkeypatch.setenv("CC", f"sh {script}")
    return lambda: len(log.read_text())


def load_together(count=8):
    with ThreadPoolExecutor(count) as pool:
        assert list(pool.map(lambda _: load().answer(), range(count))) == [1] * count


def test_a_warm_load_starts_no_process(cache, monkeypatch):
    load()
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("started a process"))
    assert load().answer() == 1


def test_new_flags_or_sources_are_compiled_anew(cache, monkeypatch):
    assert load().answer() == 1
    monkeypatch.setenv("MLMCUQ_CFLAGS", "-DANSWER=2")
    assert load().answer() == 2
    (build.SOURCES / "answer.h").write_text("#undef ANSWER\n#define ANSWER 3\n")
    assert load().answer() == 3


def test_each_kind_of_cpu_has_its_own_library(cache, tmp_path, monkeypatch):
    monkeypatch.setattr(build, "CPU_INFO", tmp_path / "cpuinfo")
    for flags, clock in ("avx2", 2000), ("avx2", 3000), ("avx2 avx512f", 3000):
        build.CPU_INFO.write_text(f"cpu MHz\t: {clock}\nflags\t: {flags}\n")
        load()
    assert len(list(cache.glob("*.so"))) == 2


def test_the_cache_falls_back_to_xdg_and_then_home(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for variable, folder in ("MLMCUQ_CACHE", "xdg"), ("XDG_CACHE_HOME", "home/.cache"):
        monkeypatch.delenv(variable)
        assert Path(load()._name).parent == tmp_path / folder / "mlmcuq/kernels"


def test_of_ranks_on_many_nodes_one_compiles(cache, compilations, tmp_path, monkeypatch):
    monkeypatch.setattr(build, "node_folder", lambda: Path(tempfile.mkdtemp()))
    load_together()
    assert compilations() == 1
    assert sorted(path.suffix for path in cache.iterdir()) == [".lock", ".so"]


@pytest.mark.parametrize(("lockless", "count"), [("cache", 1), ("", 8)], ids=["shared disk", "every disk"])
def test_disks_without_locks_will_do(cache, compilations, tmp_path, monkeypatch, lockless, count):
    def flock(file, operation, real=fcntl.flock):
        if Path(file.name).is_relative_to(tmp_path / lockless):
            raise OSError(errno.ENOSYS, "as Lustre says, if mounted without flock")
        real(file, operation)

    monkeypatch.setattr(fcntl, "flock", flock)
    load_together()
    assert 1 <= compilations() <= count
    assert len(list(cache.glob("*.so"))) == 1


def test_a_cache_that_cannot_be_written_is_kept_on_the_node(cache, compilations):
    cache.parent.write_text("a file where the folder should be")
    load_together()
    assert compilations() == 1


def test_a_node_folder_that_others_can_write_is_not_used(cache):
    cache.parent.write_text("a file where the folder should be")
    folder = caches.node_folder()
    folder.chmod(0o777)
    assert load().answer() == 1
    assert not list(folder.iterdir())


def test_no_lock_is_waited_for_without_end(cache, tmp_path, monkeypatch):
    name = Path(load()._name).with_suffix(".lock").name
    monkeypatch.setenv("MLMCUQ_CACHE", str(tmp_path / "other"))
    monkeypatch.setattr(build, "PATIENCE_SECONDS", 0.3)
    (tmp_path / "other/kernels").mkdir(parents=True)
    with (
        (tmp_path / "other/kernels" / name).open("w") as shared,
        (caches.node_folder() / name).open("w") as local,
    ):
        for file in (shared, local):
            fcntl.flock(file, fcntl.LOCK_EX)
        assert Path(load()._name).parent == tmp_path / "other/kernels"


def test_a_rank_killed_while_compiling_leaves_no_lock(cache, tmp_path, monkeypatch):
    script, marker = tmp_path / "compiler.sh", tmp_path / "killed"
    script.write_text(f'mkdir {marker} && kill -9 $PPID || exec {os.environ.get("CC", "cc")} "$@"\n')
    monkeypatch.setenv("CC", f"sh {script}")
    code = f"from mlmcuq.kernels import build; build.SOURCES = build.Path('{build.SOURCES}'); build.load()"
    killed = subprocess.run([sys.executable, "-c", code], env=os.environ | {"TMPDIR": tempfile.tempdir})
    assert (killed.returncode, len(list(cache.glob("*.lock")))) == (-9, 1)
    monkeypatch.setattr(build.time, "sleep", lambda _: pytest.fail("waited for a lock"))
    assert load().answer() == 1


def test_ranks_that_start_on_empty_caches_share_only_our_library(compilations, tmp_path):
    """On the path that compiles Firedrake's forms too."""
    model = {"kind": "diffusion", "dirichlet": {"xmin": 1, "xmax": 0}, "solver": "firedrake"}
    config = write_config(tmp_path, model=model, estimator={"kind": "mlmc", "samples": [32]})
    shared, node = tmp_path / "shared", tmp_path / "node"
    node.mkdir()
    variables = {"XDG_CACHE_HOME": str(shared), "TMPDIR": str(node), "MLMCUQ_CACHE": ""}
    variables["MLMCUQ_CFLAGS"] = "-O0"  # which compiles in a quarter of the time
    prefix = ["env", "-u", "FIREDRAKE_CACHE_DIR", "-u", "PYOP2_CACHE_DIR"]
    prefix += ["-u", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", *MPIEXEC["prefix"]]
    mlmc(tmp_path, "run", config, **MPIEXEC | variables | {"prefix": prefix})
    assert report(tmp_path / "case.h5")["status"] == "finished"
    assert compilations() == 1
    assert sorted(path.suffix for path in shared.rglob("*.*")) == [".lock", ".so"]
    assert {"pyop2", "tsfc", "pytools"} <= {path.name for path in node.glob("mlmcuq-*/*")}


def test_a_damaged_library_is_replaced(cache, tmp_path, monkeypatch):
    damaged = tmp_path / "other/kernels" / Path(load()._name).name
    damaged.parent.mkdir(parents=True)
    damaged.touch()
    monkeypatch.setenv("MLMCUQ_CACHE", str(tmp_path / "other"))
    assert load().answer() == 1
    assert damaged.stat().st_size > 0


def test_a_compiler_that_cannot_tune_for_this_cpu_will_do(cache, tmp_path, monkeypatch):
    script = tmp_path / "compiler.sh"
    script.write_text(f'case "$*" in *=native*) exit 1;; esac\nexec {os.environ.get("CC", "cc")} "$@"\n')
    monkeypatch.setenv("CC", f"sh {script}")
    assert load().answer() == 1


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [("CC", "no-such-compiler", "needs a C compiler"), ("MLMCUQ_CFLAGS", "-fno-such-flag", "no-such-flag")],
)
def test_a_failure_to_compile_says_what_to_mend(cache, monkeypatch, variable, value, message):
    monkeypatch.setenv(variable, value)
    with pytest.raises(CompilerError, match=f"(?s){message}.*CC"):
        load()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are for x86")
@pytest.mark.parametrize(
    "flags",
    # The second takes the path that ARM does: two lanes to a register, and no intrinsics.
    ["-march=native -mno-avx512f", "-march=x86-64 -U__SSE2__"],
)
def test_narrower_registers_give_the_same_answers(flags):
    files = [ROOT / "tests" / folder for folder in ("kernels", "solvers")]
    chosen = "(match or box_muller or published or other_lanes or retried) and not boomeramg"
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", "-k", chosen, *files],
        env=os.environ | {"MLMCUQ_CFLAGS": flags},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout


def test_a_node_with_no_compiler_is_told_what_to_install_or_uses_anothers_work(cache, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    with monkeypatch.context() as without:
        without.setattr(build, "compilers", list)
        with pytest.raises(CompilerError, match="pip install ziglang"):
            load()
    load()
    monkeypatch.setattr(build, "compilers", list)
    assert load().answer() == 1

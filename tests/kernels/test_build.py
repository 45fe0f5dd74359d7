import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mlmcuq.kernels import CompilerError, build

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
    return tmp_path / "cache/kernels"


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
    assert len(list(cache.iterdir())) == 2


def test_the_cache_falls_back_to_xdg_and_then_home(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for variable, folder in ("MLMCUQ_CACHE", "xdg"), ("XDG_CACHE_HOME", "home/.cache"):
        monkeypatch.delenv(variable)
        assert Path(load()._name).parent == tmp_path / folder / "mlmcuq/kernels"


def test_loads_that_start_together_leave_one_whole_library(cache):
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda _: load().answer(), range(6))) == [1] * 6
    assert len(list(cache.iterdir())) == 1


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.parent.write_text("a file where the folder should be")
    assert load().answer() == 1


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

"""Tab is pressed in real shells. Those other than bash are skipped where they are not installed."""

import os
import pty
import select
import shutil
import subprocess
import sys

import pytest

from mlmcuq.cli import mlmc
from mlmcuq.cli.completion import SHELLS, Zsh
from tests.support import ROOT, command_environment, write_config

LINES = {
    "mlmc ru\tcas\t--set estimator.ki\tmlmcm\t--set mod\tdirichlet.xmi\t2": (
        "run case.yaml --set estimator.kind=mlmcmc --set model.dirichlet.xmin=2"
    ),
    "mlmc diag\t--form\tjs\t": "diagnose --format json",
    "mlmc new aquife\t": "new aquifer",
}
STARTS = {
    "bash": (["--norc", "-i"], 'eval "$(mlmc completion bash)"'),
    "zsh": (["-f", "-i"], 'autoload compinit; compinit -uD; eval "$(mlmc completion zsh)"'),
}


def offered(*words):
    return [item.value for item in Zsh(mlmc, {}, "mlmc", "").get_completions(list(words[:-1]), words[-1])]


def test_keys_follow_the_config_on_the_line(tmp_path):
    config = str(write_config(tmp_path))
    assert offered("run", config, "--set", "est") == ["estimator."]
    assert offered("check", config, "--set", "quantities.") == ["quantities.outflow."]
    assert offered("run", config, "--set", "quantities.outflow.b") == ["quantities.outflow.boundary="]
    assert offered("run", config, "--set", "distribution.exceed.") == ["distribution.exceed.outflow="]
    assert offered("run", config, "--set", "mesh.box.cell=t") == [
        "mesh.box.cell=triangle",
        "mesh.box.cell=tetrahedron",
    ]
    assert offered("run", config, "--set", "sampler.te") == []
    assert offered("run", "--set", "sampler.te") == ["sampler.terms="]
    option = str(ROOT / "configs/option.yaml")
    assert offered("run", option, "--set", "model.options.s") == ["model.options.strike="]
    assert offered("run", option, "--set", "me") == []


def test_a_config_that_cannot_be_read_still_leaves_the_keys(tmp_path):
    (tmp_path / "bad.yaml").write_text("mesh: [")
    for name in ("bad.yaml", "missing.yaml", "."):
        assert offered("run", str(tmp_path / name), "--set", "see") == ["seed="]
    assert offered("run", "--set", "seed.x.y") == offered("run", "--set", "nothing=") == []


@pytest.fixture
def environment(tmp_path):
    """With an `mlmc` on the PATH that completes, but only records what it is asked to run."""
    write_config(tmp_path)
    (tmp_path / "mlmc").write_text(
        "#!/bin/sh\n"
        f'[ -n "$_MLMC_COMPLETE" -o "$1" = completion ] && exec "{sys.executable}" -m mlmcuq "$@"\n'
        'echo "$@" >> ran\n'
    )
    (tmp_path / "mlmc").chmod(0o755)
    return command_environment(PATH=f"{tmp_path}:{os.environ['PATH']}", HOME=str(tmp_path), TERM="xterm")


def installed(shell):
    assert shell in SHELLS
    return shutil.which(shell) or pytest.skip(f"{shell} is not installed")


@pytest.mark.parametrize("shell", STARTS)
def test_tab_completes_commands_files_keys_values_and_examples(tmp_path, environment, shell):
    (options, start), program, (ours, theirs) = STARTS[shell], installed(shell), pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(
        [program, *options], cwd=tmp_path, env=environment, start_new_session=True, **streams
    ) as child:
        os.close(theirs)
        os.write(ours, "\n".join([start, *LINES, "exit\n"]).encode())
        try:
            while select.select([ours], [], [], 60)[0] and os.read(ours, 4096):
                pass
        except OSError:  # the shell has closed its terminal
            pass
        child.kill()
    os.close(ours)
    assert (tmp_path / "ran").read_text().splitlines() == list(LINES.values())


def test_fish_is_offered_the_same(tmp_path, environment):
    lines = ["mlmc run cas", "mlmc run case.yaml --set estimator.kind=mlq", "mlmc new aquife"]
    script = "; ".join(["mlmc completion fish | source", *(f"complete -C '{line}'" for line in lines)])
    done = subprocess.run(
        [installed("fish"), "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    found = [line.split("\t")[0] for line in done.stdout.splitlines()]
    assert found == ["case.yaml", "estimator.kind=mlqmc", "aquifer"], done.stderr

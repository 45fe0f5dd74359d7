"""What a terminal shows during a run."""

import threading
from contextlib import closing

from mlmcuq.report import progress
from mlmcuq.report.progress import Progress
from mlmcuq.store import hdf5
from tests.report.pages import OLD
from tests.support import mlmc, write_config


def test_the_clock_goes_on_under_the_answer_while_nothing_else_happens(capsys, monkeypatch):
    monkeypatch.setattr(progress, "TICK_SECONDS", 0.001)
    ticked, draw = threading.Semaphore(0), Progress._draw
    monkeypatch.setattr(Progress, "_draw", lambda self: (draw(self), ticked.release()))
    with closing(Progress(80, hdf5.read(OLD))) as shown:
        shown.line("Building level 3", "")
        assert all(ticked.acquire(timeout=60) for _ in range(3))
    text = capsys.readouterr().err
    assert min(map(text.count, ("Building level 3", "What to expect, so far", "rough"))) >= 3


def test_a_terminal_is_told_of_every_stage(tmp_path):
    config = write_config(tmp_path, estimator={"samples": [64, 16]})
    shown = mlmc(tmp_path, "run", config, "-n", 1, MLMCUQ_TERMINAL_WIDTH="80").stderr
    stages = [shown.index(words) for words in ("Reading the config", "Preparing the model", "Building level")]
    assert stages == sorted(stages)

"""What a run says of its costs before it incurs them."""

import re
from contextlib import closing

from mpi4py import MPI

from mlmcuq.core.costs import readable_bytes
from mlmcuq.parallel.pool import Pool
from mlmcuq.report.progress import Progress
from mlmcuq.strategies import sampling
from mlmcuq.strategies.driver import drive
from mlmcuq.study.output import open_store
from tests.support import make_plan


def progress_of(plan, folder, capsys):
    pool = Pool(MPI.COMM_SELF, plan.simulation(), lambda: False)
    with closing(open_store(plan, folder / "result.h5", True, plan.names)) as store:
        drive(plan, store, pool, Progress(None), memory=1e10)
    return capsys.readouterr().err


def test_only_a_large_level_is_announced_and_before_it_is_built(tmp_path, capsys, monkeypatch):
    plan = make_plan(tmp_path, estimator={"samples": [16, 8, 8]}).settled()
    memory = plan.hierarchy.cost(2).bytes
    monkeypatch.setattr(sampling, "LARGE_BYTES", memory)
    shown = progress_of(plan, tmp_path, capsys)
    assert shown.startswith(
        f"Building level 2: 512 cells, about {readable_bytes(memory)} more memory, and roughly"
    )
    assert not re.search("Building level [01]:", shown)
    assert "finer level" not in shown


def test_the_time_left_is_for_the_levels_in_use(tmp_path, capsys):
    shown = progress_of(make_plan(tmp_path, estimator={"rmse": 0.05}).settled(), tmp_path, capsys)
    assert re.search(r"Sampling [\d/ ]+, about [\d:]+ left, unless a finer level is needed\n", shown)

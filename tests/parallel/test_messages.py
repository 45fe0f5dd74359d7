"""What passes between ranks, and that one rank alone needs no MPI."""

import subprocess
import sys

import numpy as np
import psutil
import pytest

from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.scheduler import Task
from tests.support import on_ranks

BYTES = 2**31 + 8


def large():
    values = np.zeros(BYTES, dtype=np.uint8)
    values[-1] = 7
    return values


class Bulky:
    def perform(self, task, group):
        return large()


def pass_large_arrays(group):
    def summary(values):
        return len(values), int(values[-1])

    found, pool = [], Pool(group.comm, Bulky(), bool)
    if group.rank:
        pool.serve()
    else:
        pool.send(Task(0, 0, 1, range(1, 2)))
        found.append(summary(next(filter(None, iter(pool.receive, 0))).value))
        pool.close(0)
    parcels = [large() if group.rank else [0], [0]]
    return [*found, summary(group.exchange(parcels)[1])]


@pytest.mark.skipif(psutil.virtual_memory().available < 3 * BYTES, reason="too little memory")
def test_replies_and_parcels_may_be_over_2_gb(tmp_path):
    assert on_ranks(2, tmp_path, pass_large_arrays) == [[(BYTES, 7)] * 2, [(1, 0)]]


def test_one_rank_needs_no_mpi():
    code = """if True:
        import sys
        from types import SimpleNamespace
        sys.modules["mpi4py"] = None
        from mlmcuq.parallel.pool import Pool, Task
        from mlmcuq.rank_group import RankGroup
        worker = SimpleNamespace(perform=lambda task, _: RankGroup().allgather(task.count))
        pool = Pool(SimpleNamespace(rank=0, size=1), worker, bool)
        for count in (5, 6):
            pool.send(Task(0, 0, count, range(1)))
        print(pool.receive().value)
        pool.close(0)
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[5]\n"

"""Black boxes with known answers, and runs of them in this process."""

from contextlib import closing
from unittest.mock import Mock

import numpy as np
import yaml
from mpi4py import MPI

from mlmcuq.parallel.pool import Pool
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5
from mlmcuq.strategies.driver import drive
from mlmcuq.study.output import check_output, open_store
from mlmcuq.study.plan import load_plan

MODEL = """
import numpy as np
from scipy.special import ndtr

class Model:
    weak_rate = 2

    def noise_size(self, level):
        return {size}

    def cost(self, level):
        return 4**level

    def sample(self, level, z):
        x = np.pi * (2 * ndtr(z) - 1)
        return [{{"q": {value}, "fixed": 0 * z[:, 0] + 3}} for h in (2.0**-level, 2.0 ** (1 - level))]
"""


def black_box(folder, value, size, **sections):
    """The value is in the normals z, the same as uniform angles x, and the level's cell size h."""
    (folder / "model.py").write_text(MODEL.format(size=size, value=value))
    config = {"model": {"kind": "python", "object": "model.py:Model"}} | sections
    (folder / "case.yaml").write_text(yaml.safe_dump(config))
    return load_plan(folder / "case.yaml")


def run(plan, name="case.h5", tasks=np.inf):
    """The JSON report, as read from the file. It is interrupted after about so many tasks."""
    path, plan, progress = plan.document.path.with_name(name), plan.settled(), Mock()
    check_output(plan, path, False)
    with closing(open_store(plan, path, False, plan.names)) as store:
        pool = Pool(MPI.COMM_SELF, plan.simulation(), bool)
        drive(plan, store, pool, progress, stop_requested=lambda: progress.line.call_count > tasks)
    return summarise(hdf5.read(path), name)


def figures(summary, name, ending=""):
    indices = summary["quantities"][name]["sensitivity"].values()
    return np.array([[index[kind + ending] for kind in ("first", "total")] for index in indices])


def misses(summary, name, exact):
    """In errors."""
    return np.abs(figures(summary, name) - exact) / np.maximum(figures(summary, name, "_error"), 1e-9)


def miss(summary, exact):
    """In errors."""
    return abs(summary["event"]["probability"] - exact) / summary["event"]["rmse"]

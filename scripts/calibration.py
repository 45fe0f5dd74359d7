"""Whether posterior intervals hold: draws truths from the prior, observes each, and matches it by mlmcmc.

Usage: calibration.py [TRUTHS]. Exits with 1 if a share is over three standard errors from 90%.
"""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import yaml
from mpi4py import MPI

from mlmcuq.parallel.pool import Pool
from mlmcuq.store import hdf5
from mlmcuq.strategies.driver import drive
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import Plan, load_plan

NOISE, SHARE = 0.03, 0.9
POINTS = [[x, y] for x in (0.25, 0.5, 0.75) for y in (0.2, 0.5, 0.8)]
STUDY = {
    "mesh": {"box": {"size": [1, 1], "cells": [6, 6]}},
    "levels": {"count": 2},
    "sampler": {"kind": "spde", "smoothness": 1, "variance": 1, "range": 0.6},
    "model": {"kind": "diffusion", "source": 0.5, "dirichlet": {"xmin": 1, "xmax": 0}},
    "quantities": {
        "outflow": {"kind": "flux", "boundary": "xmax"},
        "head": {"kind": "point", "at": [0.4, 0.35]},
        "k": {"kind": "coefficient", "at": [0.6, 0.6]},
    },
}


def planned(folder: Path, seed: int, values: list[float]) -> Plan:
    observations = {"points": POINTS, "values": values, "noise_sd": NOISE}
    estimator = {"kind": "mlmcmc", "rmse": 1, "observations": observations}  # R-hat alone ends the chains
    (folder / "case.yaml").write_text(
        yaml.safe_dump(STUDY | {"seed": seed, "estimator": estimator}, sort_keys=False)
    )
    return load_plan(folder / "case.yaml").settled()


def intervals(folder: Path, plan: Plan) -> np.ndarray:
    with closing(open_store(plan, folder / "case.h5", True, plan.names)) as store:
        drive(plan, store, Pool(MPI.COMM_SELF, plan.simulation(), bool))
    draws = hdf5.read_chains(folder / "case.h5")["draws"]["values"][:, :, -1]
    return np.quantile(draws, [(1 - SHARE) / 2, (1 + SHARE) / 2], axis=(0, 1))


def main(count: int) -> int:
    names, random, held = list(STUDY["quantities"]), np.random.default_rng(1), []
    with tempfile.TemporaryDirectory() as name:
        simulation = planned(Path(name), 0, [0.0] * len(POINTS)).simulation()
        simulation.prepare(1)
        for seed, truth in enumerate(simulation.sample(1, 0, count).fine, start=1):
            values = truth[len(names) :] + NOISE * random.standard_normal(len(POINTS))
            low, high = intervals(Path(name), planned(Path(name), seed, values.tolist()))
            held.append((low <= truth[: len(names)]) & (truth[: len(names)] <= high))
    shares, error = np.mean(held, axis=0), np.sqrt(SHARE * (1 - SHARE) / count)
    for quantity, share in zip(names, shares, strict=True):
        print(
            f"{quantity}: {share:.0%} of {count} intervals hold the truth, against {SHARE:.0%} ± {error:.0%}"
        )
    return int((np.abs(shares - SHARE) > 3 * error).any())


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200))

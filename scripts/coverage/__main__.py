"""Repeats whole runs over many seeds, to see whether their error bars hold. Exits with 1 if one does not.

An argument keeps the cases whose problem or estimator has it in its name.
"""

import multiprocessing
import os
import sys

SEEDS = range(1, 201)
MOST_ERROR, LEAST_COVERED = 1.15, 0.9
COLUMNS = ["problem", "estimator", "rmse", "observed / asked", "covered", "warned", "missed unwarned", "met"]


def row(number: int) -> list[str]:
    import numpy as np
    from problems import cases

    from mlmcuq.report.summary import INTERVAL_WIDTH

    case = list(cases())[number]
    means, rmses, statuses, warned = map(np.array, zip(*case.repeat(SEEDS), strict=True))
    errors, warned = np.abs(means - case.truth()), warned | (statuses != "converged")
    ratio, covered = np.sqrt(np.mean(errors**2)) / case.rmse, errors <= INTERVAL_WIDTH * rmses
    shares = (f"{share.mean():.1%}" for share in (covered, warned, ~covered & ~warned))
    met = ratio <= MOST_ERROR and covered.mean() >= LEAST_COVERED
    found = [case.problem, case.estimator, str(case.rmse), f"{ratio:.2f}", *shares, "yes" if met else "NO"]
    print(*found, sep="\t", file=sys.stderr)
    return found


def main(words: list[str]) -> int:
    from problems import cases

    from mlmcuq.parallel.machine import cores
    from mlmcuq.report.document import Table
    from mlmcuq.report.terminal import render

    names = [f"{case.problem} {case.estimator}" for case in cases()]
    if not (chosen := [number for number, name in enumerate(names) if all(word in name for word in words)]):
        sys.exit(f"No case is named so. There are: {'; '.join(dict.fromkeys(names))}")
    with multiprocessing.get_context("fork").Pool(cores()) as pool:
        rows = pool.map(row, chosen, chunksize=1)
    print(render([Table(f"Error bars over {len(SEEDS)} seeds", COLUMNS, rows)]), end="")
    return int(any(found[-1] != "yes" for found in rows))


if __name__ == "__main__":
    # Before the libraries load. PETSc would take the arguments for its own.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMPI_MCA_ess_singleton_isolated="1")
    words, sys.argv[1:] = sys.argv[1:], []
    sys.exit(main(words))

"""Repeats whole runs over many seeds, to see whether their error bars hold. Exits with 1 if one does not."""

import argparse
import functools
import multiprocessing
import os
import sys

TARGET, LEAST_SOUND, MOST_ERROR = 0.93, 0.9, 1.15
"""Of exact 95% intervals over 200 seeds, one row in 13 falls under the target, and one in 900 under 90%."""
COLUMNS = ["problem", "estimator", "tolerance", "converged", "sound", "held", "width", "error", "met"]


def row(seeds: int, number: int) -> list[str]:
    from problems import cases
    from scores import score

    from mlmcuq.report.document import UNKNOWN

    case = list(cases())[number]
    found = score(case, range(1, seeds + 1))
    failed = found.sound < LEAST_SOUND or found.error > MOST_ERROR
    cells = [
        case.problem.name,
        case.estimator,
        f"{case.tolerance:.3g}" if not case.problem.relative else f"{100 * case.tolerance:g}%",
        *(f"{share:.1%}" for share in (found.converged, found.sound, found.held)),
        f"{found.width:.2f}",
        f"{found.error:.2f}" if found.converged else UNKNOWN,
        "NO" if failed else "yes" if found.sound >= TARGET else "nearly",
    ]
    print(*cells, sep="\t", file=sys.stderr)
    return cells


def main(words: list[str], seeds: int) -> int:
    from problems import cases

    from mlmcuq.parallel.machine import cores
    from mlmcuq.report.document import Table
    from mlmcuq.report.terminal import render

    names = [case.name for case in cases()]
    if not (chosen := [number for number, name in enumerate(names) if all(word in name for word in words)]):
        sys.exit(f"No case is named so. There are: {'; '.join(dict.fromkeys(names))}")
    with multiprocessing.get_context("fork").Pool(min(cores(), len(chosen))) as pool:
        rows = pool.map(functools.partial(row, seeds), chosen, chunksize=1)
    print(render([Table(f"Error bars over {seeds} seeds", COLUMNS, rows)]), end="")
    return int(any(cells[-1] == "NO" for cells in rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "words", nargs="*", help="keep the cases whose problem or estimator has each of these"
    )
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    # Before the libraries load. PETSc would take the arguments for its own.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMPI_MCA_ess_singleton_isolated="1")
    del sys.argv[1:]
    sys.exit(main(arguments.words, arguments.seeds))

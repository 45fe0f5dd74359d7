"""A rank's peak memory on agglomerates that follow the refinement. As a script, it is one of the ranks."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from apart import peak_bytes
from runs import ROOT
from target import Target

from mlmcuq.core.costs import IDLE_RANK_BYTES
from mlmcuq.parallel.machine import keep_freed_memory
from mlmcuq.parallel.ranks import ON_ONE_MACHINE, OPEN_MPI_SETTINGS
from mlmcuq.parallel.which_mpi import mpiexec
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.report.document import Table, number
from mlmcuq.study.plan import load_plan

CUBE = ROOT / "configs/fairbanks-cube.yaml"
FOLLOWING = ["levels.follow_refinement=true", "levels.count=5", "mesh.refine=2"]
TINY = ["mesh.box.cells=6", "mesh.refine=1", "levels.count=2"]


def agglomerated_memory(output: Path) -> Iterator[Table | Target]:
    """The cube in 262,144 cells. Each rank builds the spaces, and then builds and samples every level."""
    found = {ranks: peaks(ranks, ["mesh.box.cells=16"]) for ranks in (1, 2, 4)}
    rows = [[str(ranks), *(number(part / 1e6) for part in parts)] for ranks, parts in found.items()]
    yield Table("MB on the fullest rank, above idle", ["ranks", "spaces", "whole run", "foretold"], rows)
    for ranks in (2, 4):
        name = f"agglomerates: memory for the spaces on 1 rank, times that on {ranks}"
        yield Target(name, found[1][0] / found[ranks][0], least=0.8 * ranks)
    share = max(whole / foretold for _, whole, foretold in found.values())
    yield Target("agglomerates: peak memory, as a share of what check foretells", share, most=1)


def peaks(ranks: int, settings: Sequence[str]) -> list[float]:
    command = [mpiexec(), "-n", str(ranks), sys.executable, "-m", "mpi4py", __file__, json.dumps(settings)]
    print(*command, file=sys.stderr)
    kept = {name: value for name, value in os.environ.items() if not name.startswith("OMPI_")}
    environment = kept | OPEN_MPI_SETTINGS | ON_ONE_MACHINE
    environment["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parent), kept.get("PYTHONPATH", "")])
    found: list[float] = json.loads(subprocess.check_output(command, env=environment))
    return found


def _run(world: RankGroup, settings: Sequence[str]) -> tuple[float, float, float]:
    """The peak once the spaces are built, that at the end, and what `mlmc check` says beside the idle."""
    plan = load_plan(CUBE, [*FOLLOWING, f"parallel.group_size={world.size}", *settings])
    foretold = plan.hierarchy.groups(plan.hierarchy.required, world.size).bytes - IDLE_RANK_BYTES
    simulation = plan.settled(world).simulation()
    spaces, hierarchy = peak_bytes(), simulation.hierarchy
    for level, size in enumerate(hierarchy.groups(hierarchy.required, world.size).sizes):
        simulation.prepare(level, RankGroup(world.comm.Split(world.rank // size)) if size > 1 else SERIAL)
        simulation.sample(level, 0, 1)
    return spaces, peak_bytes(), foretold


if __name__ == "__main__":
    given = json.loads(sys.argv.pop())  # PETSc would take it for its own
    from mpi4py.MPI import COMM_WORLD

    keep_freed_memory()
    everyone = RankGroup(COMM_WORLD)
    idle = _run(everyone, TINY)[1]  # with all libraries loaded
    first, last, said = _run(everyone, given)
    most = everyone.max([first - idle, last - idle, said])
    if not everyone.rank:
        print(json.dumps([*map(float, most)]))

"""Configs, meshes and commands that many tests use."""

import inspect
import io
import json
import os
import pickle
import subprocess
import sys
import time
from contextlib import chdir, closing, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import meshio
import numpy as np
import yaml

from mlmcuq import cli
from mlmcuq.cli.errors import exit_status
from mlmcuq.cli.starting import STARTED_VARIABLE
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.names import with_builtin_boundaries
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.parallel.environment import RECORD
from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.ranks import ON_ONE_MACHINE, OPEN_MPI_SETTINGS
from mlmcuq.parallel.which_mpi import mpiexec
from mlmcuq.strategies.driver import drive
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import load_plan

ROOT = Path(__file__).parents[1]
MLMC = [sys.executable, "-m", "mlmcuq"]
MPIEXEC = {"prefix": [mpiexec(), "-n", "2"], **OPEN_MPI_SETTINGS, **ON_ONE_MACHINE}
HOLDING = {"PYTHONPATH": os.pathsep.join(filter(None, [f"{ROOT}/tests/holding", os.getenv("PYTHONPATH")]))}
FLOW_CELL = {
    "seed": 1,
    "mesh": {"box": {"size": [1, 1], "cells": [4, 4]}},
    "sampler": {"kind": "spde", "smoothness": 1, "variance": 1, "range": 0.5},
    "model": {"kind": "diffusion", "dirichlet": {"xmin": 1, "xmax": 0}},
    "quantities": {"outflow": {"kind": "flux", "boundary": "xmax"}},
    "estimator": {"kind": "mlmc", "rmse": 0.02},
}


def write_config(folder, name="case.yaml", **sections):
    path = folder / name
    path.write_text(yaml.safe_dump(FLOW_CELL | sections, sort_keys=False, default_flow_style=None))
    return path


def make_plan(folder, **sections):
    return load_plan(write_config(folder, **sections))


def box(shape, cells=3):
    dimension = SHAPES[shape].dimension
    return {"box": {"size": [1] * dimension, "cells": [cells] * dimension, "cell": shape}}


def distorted(name, cells=3):
    """The unit box with inner points moved, points renumbered, and some cells mirrored."""
    shape, random = SHAPES[name], np.random.default_rng(5)
    mesh = box_mesh(shape, [1] * shape.dimension, [cells] * shape.dimension, [0] * shape.dimension)
    inner = (mesh.points > 0) & (mesh.points < 1)
    points = mesh.points + inner * random.uniform(-0.15, 0.15, mesh.points.shape) / cells
    order = random.permutation(len(points))
    members = np.argsort(order)[mesh.cells]
    mirror = np.arange(members.shape[1]) ^ 1 if not shape.simplex else [1, 0, *range(2, members.shape[1])]
    members[::2] = members[::2][:, mirror]
    return with_builtin_boundaries(replace(mesh, points=points[order], cells=members))


def mesh_section(folder, mesh):
    """Writes a mesh's cells to a file."""
    kinds = {
        "triangle": "triangle",
        "quadrilateral": "quad",
        "tetrahedron": "tetra",
        "hexahedron": "hexahedron",
    }
    order = {"quadrilateral": [0, 2, 3, 1], "hexahedron": [0, 4, 6, 2, 1, 5, 7, 3]}.get(
        mesh.shape.name, slice(None)
    )
    cells = [(kinds[mesh.shape.name], mesh.cells[:, order])]
    meshio.write(folder / "mesh.vtu", meshio.Mesh(mesh.in_space(mesh.points), cells))
    return {"file": "mesh.vtu"}


def simulation_of(plan):
    simulation = plan.settled().simulation()
    for level in range(simulation.hierarchy.required):
        simulation.prepare(level)
    return simulation


def run_here(folder, plan):
    """In this process. It writes case.h5, or resumes that."""
    from mpi4py import MPI

    plan = plan.settled()
    with closing(open_store(plan, folder / "case.h5", False, plan.names)) as store:
        return drive(plan, store, Pool(MPI.COMM_SELF, plan.simulation(), bool))


def sampler_of(simulation, level):
    """The field's, for a level and the one below."""
    return simulation.ready[level].simulator.samplers[-1]


def solve(folder, mesh, model, quantities, levels=1):
    """The quantities with no randomness, as {name: value on each level}."""
    plan = make_plan(
        folder,
        mesh=mesh,
        levels={"count": levels},
        sampler={"kind": "constant"},
        model={"kind": "diffusion"} | model,
        quantities=quantities,
    )
    simulation = simulation_of(plan)
    values = np.array([simulation.sample(level, 0, 1).fine[0] for level in range(levels)])
    return dict(zip(quantities, values.T[: len(quantities)], strict=True))


def as_rows(lanes):
    return lanes.swapaxes(1, 2).reshape(-1, lanes.shape[1])


def linear_maps(sampler):
    """A sampler is linear, so unit vectors give, for each half, B (normals, points) with θ = Bᵀ z."""
    parts = []
    for first in range(0, sampler.noise_size, 256):
        units = np.eye(256, sampler.noise_size, k=first).reshape(32, 8, -1).swapaxes(1, 2)
        parts.append([as_rows(field) for field in sampler(np.ascontiguousarray(units))])
    return [np.vstack(half) for half in zip(*parts, strict=True)]


def command_environment(**variables):
    """As a user's shell has it. Given explicitly, it lacks what MPI or a command has set in this process."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI_", RECORD))}
    return kept | variables


def hold(folder, samples=np.inf):
    """The next run in that folder with the variables HOLDING takes at most so many samples.

    It then makes the file `held`, and waits. Only a signal ends it.
    """
    (folder / "held").unlink(missing_ok=True)
    (folder / "hold").write_text(str(samples))


def mlmc(folder, *arguments, status=0, prefix=(), **variables):
    done = subprocess.run(
        [*prefix, *MLMC, *map(str, arguments)],
        cwd=folder,
        env=command_environment(**variables),
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def in_process(folder, *arguments, status=0):
    """As `mlmc`, without the second that a new process takes. A run needs `-n 1`."""
    output, errors = streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2)]
    with (
        chdir(folder),
        patch.dict(os.environ, {STARTED_VARIABLE: str(time.time())}),
        redirect_stdout(output),
        redirect_stderr(errors),
    ):
        try:
            ended = exit_status(lambda: cli.mlmc.main([*map(str, arguments)], prog_name="mlmc"))
        except SystemExit as end:
            ended = end.code
    done = subprocess.CompletedProcess(arguments, ended, *(one.buffer.getvalue().decode() for one in streams))
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def on_ranks(count, folder, function, *arguments):
    """What each of so many real ranks returns from `function(group of all, *arguments)`."""
    module = ".".join(Path(inspect.getfile(function)).relative_to(ROOT).with_suffix("").parts)
    script = f"""if True:
        import pathlib, pickle, sys
        path = pathlib.Path(sys.argv.pop())
        from mpi4py.MPI import COMM_WORLD
        from mlmcuq.rank_group import RankGroup
        from {module} import {function.__name__} as function
        values = COMM_WORLD.gather(function(RankGroup(COMM_WORLD), *pickle.loads(path.read_bytes())))
        if values:
            path.write_bytes(pickle.dumps(values))
    """
    path = folder / "on-ranks.pickle"
    path.write_bytes(pickle.dumps(arguments))
    command = [mpiexec(), "-n", str(count), sys.executable, "-m", "mpi4py", "-c", script, path]
    environment = command_environment(**OPEN_MPI_SETTINGS, **ON_ONE_MACHINE)
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return pickle.loads(path.read_bytes())


def report(path):
    return json.loads(in_process(path.parent, "report", path, "--format", "json").stdout)

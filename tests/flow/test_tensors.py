"""Full tensors, against exact solutions and plain Firedrake."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mlmcuq.config.errors import InputError
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.section import Darcy, Diffusion
from mlmcuq.meshes.shapes import SHAPES
from tests.support import box, distorted, make_plan, mesh_section, simulation_of, solve

GIVEN = {
    2: {"principal": [10, 1], "angle": 30},
    3: {"principal": [10, 3, 1], "angle": 30, "dip": 20, "roll": -50},
}
MODELS = {"diffusion": (DiffusionSystem, Diffusion), "darcy": (DarcySystem, Darcy)}
FLOW = {"dirichlet": {"xmin": 1, "xmax": 0}}
OUTFLOW = {"q": {"kind": "flux", "boundary": "xmax"}}


def matrix_of(principal, angle=0, dip=0, roll=0):
    size = len(principal)
    axes = Rotation.from_euler("ZYX", [angle, dip, roll], degrees=True).as_matrix()[:size, :size]
    return axes @ np.diag(principal) @ axes.T


def system_of(kind, mesh, **keys):
    system, section = MODELS[kind]
    return system(Domain(mesh, mesh), section(**keys))


@pytest.mark.parametrize(("kind", "degree"), [("diffusion", 1), ("diffusion", 2), ("darcy", 1)])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_uniform_gradient_drives_the_tensors_flow_through_every_side(tmp_path, shape, kind, degree):
    dimension = SHAPES[shape].dimension
    given, letters = GIVEN[dimension], "xyz"[:dimension]
    head, gradient = " + ".join(["x", "2 * y", "3 * z"][:dimension]), np.arange(1, dimension + 1)
    model = {"kind": kind, "degree": degree, "coefficient": given, "dirichlet": {"all": head}}
    sides = {letter: {"kind": "flux", "boundary": f"{letter}max"} for letter in letters}
    found = solve(tmp_path, mesh_section(tmp_path, distorted(shape)), model, sides)
    assert [found[letter][0] for letter in letters] == pytest.approx(-matrix_of(**given) @ gradient)


@pytest.mark.parametrize("kind", MODELS)
def test_water_runs_down_the_dip(kind):
    mesh, coefficient = distorted("tetrahedron"), {"principal": [3, 1, 1], "angle": 90, "dip": 45}
    system = system_of(kind, mesh, coefficient=coefficient, **FLOW)
    places = system.faces.centroids if system.mixed else system.space.from_vertices() @ mesh.points
    velocities = system.velocities(np.ones(len(mesh.cells)), -places[:, 1])
    assert velocities == pytest.approx(np.tile([0, 2, -1], (len(mesh.cells), 1)))


@pytest.mark.parametrize("kind", MODELS)
def test_axes_that_follow_circles_give_the_radial_head(tmp_path, kind):
    """With the first axis along the radius, p = ln r is a solution, whose flux is k₁ times the angle."""
    mesh = {"box": {"size": [1, 1], "cells": [8, 8], "origin": [1, 0]}}
    coefficient = {"principal": [2, 7], "angle": "atan(y / x) * 180 / pi"}
    model = {"kind": kind, "coefficient": coefficient, "dirichlet": {"all": "log(x**2 + y**2) / 2"}}
    errors = abs(solve(tmp_path, mesh, model, OUTFLOW, levels=4)["q"] + 2 * np.arctan(0.5))
    assert errors[3] < 1e-3
    assert errors[3] < errors[2] / 3


@pytest.mark.parametrize("kind", MODELS)
def test_each_region_has_its_tensor(kind):
    mesh = distorted("triangle")
    mesh.regions.update(a=np.arange(6), b=np.arange(6, 12), c=np.arange(12, 18))
    regions = {"a": GIVEN[2], "b": [2, 5], "c": 4}
    together = system_of(kind, mesh, coefficient={"regions": regions}, **FLOW).tensors
    for name, cells in mesh.regions.items():
        alone = system_of(kind, mesh, coefficient=regions[name], **FLOW).tensors
        assert together[cells] == pytest.approx(alone[cells])


@pytest.mark.parametrize(
    ("kind", "levels"),
    [
        ("diffusion", {"kind": "agglomerate", "count": 2}),
        ("darcy", {"kind": "agglomerate", "count": 2}),
        ("gmsfem", {"kind": "basis", "blocks": [4, 4], "sizes": [4, 8]}),
    ],
)
def test_coarse_spaces_follow_the_tensor(tmp_path, kind, levels):
    """With no angle the head would be 0.5."""
    model, head = {"coefficient": GIVEN[2]} | FLOW, {"h": {"kind": "point", "at": [0.5, 0.25]}}
    expected = solve(tmp_path, box("quadrilateral", 32), model, head)["h"][0]
    assert expected < 0.4
    plan = make_plan(
        tmp_path,
        mesh=box("quadrilateral", 32),
        levels=levels,
        sampler={"kind": "constant"},
        model={"kind": kind} | model,
        quantities=head,
    )
    heads = simulation_of(plan).sample(1, 0, 1)
    assert [heads.fine[0, 0], heads.coarse[0, 0]] == pytest.approx([expected] * 2, abs=0.02)


@pytest.mark.parametrize(
    ("coefficient", "key"),
    [
        ({"principal": [10, "1e-3 if 0.41 < x < 0.42 else 1"]}, "coefficient.principal.1"),
        ({"principal": [100, 1], "angle": "90 if 0.41 < x < 0.42 else 0"}, "coefficient.angle"),
    ],
)
def test_a_narrow_band_in_a_tensor_asks_for_finer_levels(tmp_path, coefficient, key):
    hierarchy = make_plan(tmp_path, model={"kind": "diffusion", "coefficient": coefficient} | FLOW).hierarchy
    level, sentence = max(hierarchy.resolutions(hierarchy.levels))
    assert level >= 4
    assert key in sentence


def test_both_models_match_plain_firedrake(tmp_path):
    import firedrake as fd

    from mlmcuq.spaces.with_firedrake import firedrake_mesh

    mesh = distorted("triangle", 4)
    section, domain = mesh_section(tmp_path, mesh), firedrake_mesh(mesh)
    k = fd.Constant(matrix_of(**GIVEN[2]))
    space = fd.FunctionSpace(domain, "CG", 1)
    p, v = fd.TrialFunction(space), fd.TestFunction(space)
    matrix = fd.assemble(fd.dot(k * fd.grad(p), fd.grad(v)) * fd.dx).petscmat[:, :]
    load = fd.assemble(v * fd.dx).dat.data_ro
    inner = (abs(domain.coordinates.dat.data_ro - 0.5) < 0.499).all(axis=1)
    expected = {"diffusion": load[inner] @ np.linalg.solve(matrix[inner][:, inner], load[inner])}

    space = fd.FunctionSpace(domain, "RT", 1)
    u, w, q = (
        fd.TrialFunction(space),
        fd.TestFunction(space),
        fd.TestFunction(fd.FunctionSpace(domain, "DG", 0)),
    )
    mass = fd.assemble(fd.dot(fd.inv(k) * u, w) * fd.dx).petscmat[:, :]
    divergence, load = fd.assemble(fd.div(u) * q * fd.dx).petscmat[:, :], fd.assemble(q * fd.dx).dat.data_ro
    expected["darcy"] = load @ np.linalg.solve(divergence @ np.linalg.solve(mass, divergence.T), load)

    for kind, mean in expected.items():
        model = {"kind": kind, "coefficient": GIVEN[2], "source": 1, "dirichlet": {"all": 0}}
        assert solve(tmp_path, section, model, {"p": {"kind": "mean"}})["p"] == pytest.approx(
            [mean], rel=1e-9
        )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {"coefficient": {"principal": [1, 2, 3]}},
            "coefficient.principal: has 3 values, but the mesh is 2D",
        ),
        ({"coefficient": {"principal": [1, 0]}}, "coefficient.principal.1: must be positive"),
        ({"coefficient": {"angle": 30}}, "coefficient.principal: "),
        ({"coefficient": {"principal": [1, 2], "dip": 5}}, "coefficient.dip: is for a 3D mesh"),
        ({"coefficient": {"principal": [1, 2], "angle": "log(x - 2)"}}, "coefficient.angle: must be finite"),
        ({"coefficient": {"file": "k.txt", "angle": 30}}, "coefficient.angle: "),
        ({"coefficient": GIVEN[2], "solver": "firedrake"}, "model.solver: firedrake takes no full tensor"),
        ({"coefficient": GIVEN[2], "kind": "embedded"}, "embedded does not take"),
    ],
)
def test_bad_tensors_are_refused(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, mesh=box("triangle"), model={"kind": "diffusion"} | FLOW | model)

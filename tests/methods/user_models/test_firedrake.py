"""Models of kind firedrake."""

import re

import meshio
import numpy as np
import pytest

from mlmcuq.store import hdf5
from tests.support import FLOW_CELL, ROOT, box, distorted

LINEAR = """
import firedrake as fd

def flow(theta, boundaries, level, fail_on=None):
    space = fd.FunctionSpace(theta.function_space().mesh(), "CG", 1)
    p, u, v = fd.Function(space), fd.TrialFunction(space), fd.TestFunction(space)
    form = fd.exp(theta) * fd.dot(fd.grad(u), fd.grad(v)) * fd.dx
    sides = [fd.DirichletBC(space, value, boundaries[name]) for name, value in (("xmin", 1), ("xmax", 0))]
    matrix = fd.assemble(form, bcs=sides)
    fd.solve(matrix, p, fd.Cofunction(space.dual()))
    # With a drop of 1, the outflow is the energy.
    return {"outflow": fd.assemble(form(p, p))}
""".replace(", level, fail_on=None", "")
MODEL = {"kind": "firedrake", "object": "flow.py:flow"}
SECTIONS = {
    "seed": 1,
    "mesh": box("triangle"),
    "sampler": FLOW_CELL["sampler"],
    "estimator": {"samples": [3, 2]},
}


def samples(user):
    return np.vstack(
        [np.hstack([one.fine, one.coarse]) for one in hdf5.read_samples(user.folder / "case.h5")]
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sampler": FLOW_CELL["sampler"] | {"kind": "mixed_spde"}},
        {"sampler": {"kind": "kl", "covariance": "gaussian", "variance": 1, "lengths": 0.3, "terms": 5}},
        {"sampler": {"kind": "constant"}},
        {"levels": {"kind": "meshes", "finer": [box("triangle", 5)]}},
        {"estimator": {"kind": "mc", "samples": 2}, "levels": {"count": 2}},
        {"estimator": {"kind": "mlqmc", "samples": [3, 2], "directions": "waves"}},
    ],
    ids=["spde", "mixed", "kl", "constant", "meshes", "mc", "mlqmc"],
)
def test_a_linear_problem_gives_the_built_in_models_samples(user, changes):
    user.write("flow.py", LINEAR)
    user.config(**FLOW_CELL | SECTIONS | changes)
    user.run()
    built_in = samples(user)
    user.config(model=MODEL, **SECTIONS | changes)
    user.answer()
    assert samples(user) == pytest.approx(built_in, rel=1e-7)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_field_lands_on_its_own_cells_and_the_sides_are_marked(shape):
    from mlmcuq.spaces.marked import MarkedMesh

    mesh = distorted(shape)
    marked = MarkedMesh(mesh)
    marked.assign(mesh.points[mesh.cells].mean(axis=1) @ np.arange(1, mesh.dimension + 1))
    coordinates = marked.theta.function_space().mesh().coordinates
    space, points = coordinates.function_space(), coordinates.dat.data_ro
    centres = points[space.cell_node_list].mean(axis=1) @ np.arange(1, mesh.dimension + 1)
    assert marked.theta.dat.data_ro[marked.theta.function_space().cell_node_list[:, 0]] == pytest.approx(
        centres
    )
    assert (marked.boundaries["xmin"], marked.boundaries["ymax"]) == (1, 4)
    for name, count in (("ymax", 4 ** (mesh.dimension - 1)), ("all", 4**mesh.dimension - 2**mesh.dimension)):
        assert len(space.boundary_nodes(marked.boundaries[name])) == count
    assert points[space.boundary_nodes(4), 1] == pytest.approx(1)


def test_a_files_mesh_keeps_its_place_and_its_groups():
    from mlmcuq.meshes.files import read_mesh
    from mlmcuq.spaces.marked import MarkedMesh

    mesh = read_mesh(ROOT / "configs/aquifer.msh")
    marked = MarkedMesh(mesh)
    domain = marked.theta.function_space().mesh()
    river = domain.coordinates.function_space().boundary_nodes(marked.boundaries["river"])
    expected = mesh.points[np.unique(mesh.boundaries["river"])]
    assert np.sort(domain.coordinates.dat.data_ro[river], axis=0) == pytest.approx(np.sort(expected, axis=0))
    assert mesh.boundary_numbers[str(marked.boundaries["river"])] == "river"
    assert len(domain.cell_subset(marked.regions["silt"]).indices) == len(mesh.regions["silt"])


def test_the_example_converges_to_the_similarity_solution(user):
    """Until the drawdown reaches the far side, h is a function of x / √t, which an ODE gives."""
    from scipy.integrate import solve_bvp

    user.mlmc("new", "drainage", "-o", "case.yaml")
    found = user.answer(
        "sampler={kind: constant}",
        "mesh.box.cells=[8, 1]",
        "model.options.duration=0.04",
        "estimator.samples=[1,1,1,1]",
    )
    s = np.linspace(0, 12, 50)
    profile = solve_bvp(  # of h and its flux h h′
        lambda s, y: [y[1] / y[0], -s * y[1] / y[0] / 2],
        lambda near, far: [near[0] - 0.5, far[0] - 1],
        s,
        [np.ones_like(s), 0 * s],
        tol=1e-7,
    )
    exact = 2 * profile.y[1, 0] * 0.04**0.5
    errors = [abs(level["quantities"]["drained"]["mean"] - exact) for level in found["levels"]]
    assert errors[-1] < min(0.01 * exact, errors[0] / 8)


@pytest.mark.parametrize(
    ("code", "status", "message"),
    [
        (
            "def flow(theta, level): return {'a': 1 / (level - 1)}",
            1,
            "sample 0 of level 1 failed: ZeroDivision",
        ),
        (
            "def flow(theta): return {'a': theta.dat.data_ro}",
            1,
            "'a' in the result has the shape .* one number",
        ),
        ("def flow(theta): return {'a': theta}", 1, "'a' in the result must be a real number"),
        (
            "def flow(theta): return {'a': float('inf')}",
            1,
            "sample 0 of level . failed: the fine value of 'a' is inf",
        ),
        ("def flow(theta): return 1.0", 1, "sample 0 of level 0 failed: the result must be a dict"),
        ("class flow:\n  def __init__(self, theta): pass", 1, "needs a method __call__"),
        ("def flow(theta, depth): pass", 2, "model.object: flow must take the field.*'depth'"),
        ("flow = 1", 2, "model.object: flow must be a function"),
    ],
)
def test_faults_are_named(user, code, status, message):
    user.write("flow.py", code)
    user.config(model=MODEL, **SECTIONS)
    assert re.search(message, user.run(status=status).stderr)


def test_the_other_commands(user):
    user.write("flow.py", "def flow(theta): return {'least': theta.dat.data_ro.min()}")
    user.config(model=MODEL, **SECTIONS)
    assert re.search("xmax.*quantities: least", user.mlmc("check", "case.yaml").stdout, re.S)
    assert "least by level" in user.mlmc("diagnose", "case.yaml", "-n", 1).stdout
    user.run()
    user.mlmc("sample", "case.yaml", "--samples", 2)
    theta = meshio.read(user.folder / "case-samples/level-1-sample-1.vtu").cell_data["theta"][0]
    assert theta.min() == pytest.approx(samples(user)[-1, 0])

import math

import numpy as np
import pytest

from mlmcuq import kernels
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.section import Darcy
from mlmcuq.flow.solving.steady import SteadyFlow
from mlmcuq.meshes.shapes import SHAPES
from tests.support import ROOT, box, distorted, mesh_section, solve


def flux(boundary, **keys):
    return {"kind": "flux", "boundary": boundary, **keys}


def solved(mesh, factor=None, **keys):
    system = DarcySystem(Domain(mesh, mesh), Darcy(**keys))
    factor = np.ones((1, len(mesh.cells), 8)) if factor is None else factor
    return system, factor[0, :, 0], SteadyFlow(system, [], random=True).solve(factor).values[0, :, 0]


@pytest.mark.parametrize("kind", ["darcy", "diffusion"])
@pytest.mark.parametrize("name", SHAPES)
def test_uniform_anisotropic_flow_is_exact_on_distorted_cells(tmp_path, name, kind):
    dimension = SHAPES[name].dimension
    model = {"kind": kind, "coefficient": [3, 0.5, 7][:dimension], "neumann": {"ymax": 1}}
    model["dirichlet"] = {"all": "300 + x + 2*y - z"}
    quantities = {side: flux(side) for side in ("xmin", "xmax", "ymin", "ymax", "all")}
    quantities["point"] = {"kind": "point", "at": [0.3, 0.6, 0.1][:dimension]}
    found = solve(tmp_path, mesh_section(tmp_path, distorted(name)), model, quantities, levels=2)
    exact = [3, -3, 1, -1, 0, 301.5 - 0.1 * (dimension == 3)]
    np.testing.assert_allclose(np.transpose([*found.values()]), [exact] * 2, atol=1e-8)


@pytest.mark.parametrize("name", SHAPES)
def test_the_velocity_of_uniform_flow_is_exact_in_every_cell(name):
    mesh = distorted(name)
    system, factor, solution = solved(mesh, coefficient=2, dirichlet={"all": "x - 3*y"})
    assert system.nodes.shape[1] == (12 if name == "hexahedron" else len(mesh.shape.facets))  # warped faces
    exact = np.tile([-2, 6, 0][: mesh.dimension], (len(factor), 1))
    np.testing.assert_allclose(system.velocities(factor, solution), exact, atol=1e-11)


@pytest.mark.parametrize("name", SHAPES)
def test_mass_balances_in_each_cell_and_across_each_face(name):
    mesh = distorted(name)
    rough = kernels.exp(3 * kernels.normals(0, 0, 0, 1, len(mesh.cells)))
    system, factor, solution = solved(
        mesh, rough, source="1 + x", dirichlet={"xmin": "y"}, neumann={"xmax": 2}
    )
    outflows, used = system.outflows(factor, solution), system.nodes >= 0
    np.testing.assert_allclose(outflows.sum(axis=1), system.sources, atol=1e-10)
    assert system.sources.sum() == pytest.approx(1.5, rel=1e-3 if name == "hexahedron" else 1e-12)
    by_face = np.bincount(system.nodes[used], outflows[used])
    inflow, given = (system.faces.on(mesh.boundaries[side]) for side in ("xmax", "xmin"))
    assert by_face[inflow].sum() == pytest.approx(-2)
    assert np.abs(np.delete(by_face, [*inflow, *given])).max() < 1e-10


@pytest.mark.parametrize("name", SHAPES)
def test_quantities_converge_at_second_order(tmp_path, name):
    """p = e^(−x) (cos πy + 1) and k = e^x, on cells that stay distorted."""
    pressure = "exp(-x) * (cos(pi*y) + 1)"
    model = {"kind": "darcy", "coefficient": "exp(x)", "source": "pi^2 * cos(pi*y)"}
    model["dirichlet"] = {"xmin": pressure, "xmax": pressure}
    quantities = {
        "norm": {"kind": "l2_squared"},
        "box": {"kind": "mean", "box": {"size": [1, 0.5, 1][: SHAPES[name].dimension]}},
    }
    mesh = mesh_section(tmp_path, distorted(name, 2)) | {"refine": 1}
    found = solve(tmp_path, mesh, model, quantities, levels=3)
    exact = 0.75 * (1 - math.exp(-2)), (1 - 1 / math.e) * (1 + 2 / math.pi)
    norm, cut = (np.abs(values - limit) for values, limit in zip(found.values(), exact, strict=True))
    assert np.log2(norm[:-1] / norm[1:]) == pytest.approx(2, abs=0.15)
    # How the box's side cuts the cells changes from level to level, so this error has no steady rate.
    assert (cut < np.array([1 / 4, 1 / 8, 1 / 16]) ** 2).all()


def test_layers_give_the_harmonic_mean_across_and_the_arithmetic_mean_along(tmp_path):
    model = {"kind": "darcy", "coefficient": "1e4 if x < 0.5 else 1e-4"}
    for axis, exact in (("x", 2 / (1e4 + 1e-4)), ("y", (1e4 + 1e-4) / 2)):
        model["dirichlet"] = {f"{axis}min": 1, f"{axis}max": 0}
        found = solve(tmp_path, box("tetrahedron", 4), model, {"q": flux(f"{axis}max")})
        assert found["q"] == pytest.approx(exact, rel=1e-6)


def test_uniform_flow_through_the_crooked_pipes_thin_cells(tmp_path):
    mesh, model = {"file": str(ROOT / "configs/crooked-pipe.msh")}, {"dirichlet": {"inflow": 1, "outflow": 0}}
    found = solve(tmp_path, mesh, model | {"kind": "darcy"}, {"q": flux("outflow", per_area=True)}, levels=2)
    assert found["q"] == pytest.approx([1 / 7] * 2, rel=1e-7)

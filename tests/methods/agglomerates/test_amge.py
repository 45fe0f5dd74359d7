"""The coarse spaces, seen through the fine flows that they stand for."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mlmcuq import kernels
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.model import SystemModel
from mlmcuq.flow.section import Darcy, Diffusion
from mlmcuq.flow.solving.steady import SteadyFlow
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.methods.agglomerates.agglomeration import Agglomeration
from mlmcuq.methods.agglomerates.amge.faces import FaceSkeleton
from mlmcuq.methods.agglomerates.amge.hierarchy import Hierarchy, rank_counts
from mlmcuq.methods.agglomerates.cell_forms import CellForms
from mlmcuq.methods.agglomerates.coarse_flow import CoarseModel
from mlmcuq.methods.agglomerates.targets import TargetSolutions
from mlmcuq.quantities.flux import Flux
from mlmcuq.rank_group import SERIAL
from tests.support import distorted

CELLS = {"triangle": 16, "quadrilateral": 24, "tetrahedron": 5, "hexahedron": 8}
OUTFLOW = {"outflow": Flux(boundary="xmax")}
FLOW_CELL = {"xmin": 1, "xmax": 0}


class Levels:
    def __init__(self, mesh, model, change=lambda skeleton: skeleton):
        self.mixed = isinstance(model, Darcy)
        self.system = (DarcySystem if self.mixed else DiffusionSystem)(Domain(mesh, mesh), model)
        self.agglomeration = found = Agglomeration(mesh, 8)
        targets = TargetSolutions(self.system, 1.0, [], found.owners(0, 1), SERIAL)
        self.records = CellForms(targets, OUTFLOW, np.arange(len(mesh.cells)))
        self.skeleton = change(targets.skeleton())
        self.hierarchy = Hierarchy(
            found, self.skeleton, self.records.elements, [1] * len(found.counts), keep=True
        )

    def solve(self, depth, factor):
        """For e (cells, LANES): the outflow, and the values (cells, nodes) of the first lane on the mesh."""
        level = SimpleNamespace(shape=self.system.mesh.shape, mixed=self.mixed, cells=0, dofs=0)
        model = CoarseModel(level, *self.hierarchy.dealt(depth), SERIAL, OUTFLOW, self.records.readings)
        outflow = model.quantities(state := model.solve(lanes(factor)))
        slots = self.hierarchy.prolonged(depth, model.flow.to_slots @ state.solution[0, :, 0])
        return outflow[:, 0], (self.records.layout.spread @ slots).reshape(len(self.system.nodes), -1)[:, 2:]

    def on_mesh(self, factor):
        model = SystemModel(self.system, OUTFLOW, SteadyFlow(self.system, [], True))
        return model.quantities(model.solve(lanes(factor)))[:, 0]

    def outflows(self, factor, values):
        """Through each face of each of the mesh's cells."""
        driven = np.einsum("cij,cj->ci", self.system.tensors[:, 0], values)
        return self.system.outflows(0 * factor, np.zeros(self.system.size)) - factor[:, None] * driven


def lanes(values):
    result = kernels.empty(1, len(values))
    result[0] = values
    return result


def random_factor(count):
    return np.exp(np.random.default_rng(3).normal(size=(count, 8)))


def with_targets(count):
    return lambda skeleton: replace(skeleton, targets=skeleton.targets[:, :count], exact=count)


@pytest.mark.parametrize("shape", SHAPES)
def test_uniform_flow_is_exact_without_the_help_of_the_models_own_solution(shape):
    mesh = distorted(shape, CELLS[shape])
    slope, permeability = np.array([1, -2, 0.5])[: mesh.dimension], [3.0, 0.01, 1.0][: mesh.dimension]
    model = Darcy(coefficient=permeability, dirichlet={"all": "x - 2*y + 0.5*z"})

    def error(levels, depth):
        ones = np.ones((levels.agglomeration.counts[depth], 8))
        outflows = levels.outflows(np.ones(len(mesh.cells)), levels.solve(depth, ones)[1])
        exact = levels.system.faces.geometry(slice(None))[0] @ (-slope * permeability)
        return np.abs(outflows - exact).max() / np.abs(exact).max()

    levels = Levels(mesh, model, with_targets(mesh.dimension))
    assert max(error(levels, depth) for depth in levels.agglomeration.depths) < 1e-7
    assert error(Levels(mesh, model, with_targets(1)), 1) > 1e-3


@pytest.mark.parametrize("shape", SHAPES)
def test_the_divergence_commutes_with_interpolation(shape):
    """A coarse flow is a fine one whose divergence is the coarse one, and its faces' fluxes agree."""
    levels = Levels(
        distorted(shape, CELLS[shape]), Darcy(source=3, dirichlet=FLOW_CELL, coefficient="exp(x*y)")
    )
    system, found = levels.system, levels.agglomeration
    for depth in (1, 2):
        factor, ancestors = random_factor(found.counts[depth]), found.ancestors(depth)
        outflows = levels.outflows(factor[ancestors, 0], levels.solve(depth, factor)[1])
        jumps = np.bincount(system.nodes.ravel() + 1, outflows.ravel())[1:][system.free]
        assert np.abs(jumps).max() < 1e-7 * np.abs(outflows).max()
        assert outflows.sum(axis=1) == pytest.approx(3 * system.volumes(slice(None)), abs=1e-10)

        # What the coarse matrices say leaves an agglomerate is what leaves its cells, for any Λ.
        coarse = levels.hierarchy.elements[depth]
        values = np.where(coarse.nodes < 0, 1, np.random.default_rng(0).normal(size=len(coarse.nodes)))
        fine = levels.hierarchy.elements[0]
        net = [
            np.bincount(homes, -(elements.forms[0] @ slots) * (elements.nodes >= 0))
            for elements, slots, homes in (
                (coarse, values, coarse.holders),
                (fine, levels.hierarchy.prolonged(depth, values), ancestors[fine.holders]),
            )
        ]
        assert net[0] == pytest.approx(net[1], abs=1e-9)


@pytest.mark.parametrize(("kind", "sign"), [(Darcy, 1), (Diffusion, -1)])
@pytest.mark.parametrize("shape", ["triangle", "hexahedron"])
def test_nested_galerkin_spaces_close_in_on_the_meshs_outflow_from_one_side(kind, sign, shape):
    """By the principles of least energy: a mixed space conducts too little, and a continuous one too much."""
    levels = Levels(distorted(shape, CELLS[shape]), kind(dirichlet=FLOW_CELL))
    found = levels.agglomeration
    factor = random_factor(found.counts[2])
    exact = levels.on_mesh(factor[found.ancestors(2)])
    errors = [sign * (1 - levels.solve(d, factor[found.ancestors(2, d)])[0] / exact) for d in range(3)]
    assert np.abs(errors[0]).max() < 1e-9
    assert (errors[1] > 1e-6).all()
    assert (errors[2] > errors[1]).all()


@pytest.mark.parametrize("kind", [Darcy, Diffusion])
def test_the_error_for_a_smooth_coefficient_falls_as_the_square_of_the_agglomerates_width(kind):
    levels = Levels(distorted("triangle", 96), kind(dirichlet=FLOW_CELL))
    found, errors = levels.agglomeration, []
    waves = np.random.default_rng(0).normal(size=(2, 8)) * 4
    for depth in (0, 1, 2):
        errors.append(levels.solve(depth, np.exp(np.sin(found.centres[depth] @ waves)))[0])
    first, second = (np.abs(errors[depth] / errors[0] - 1).mean() for depth in (1, 2))
    assert first < 0.005
    assert second / first > 5  # the square grows eightfold


def test_a_fixed_coefficient_shapes_the_basis():
    mesh = distorted("quadrilateral", 32)
    model = Darcy(dirichlet=FLOW_CELL, coefficient="exp(4*sin(25*y + 4*sin(9*x)))")
    plain = Levels(mesh, Darcy(dirichlet=FLOW_CELL)).skeleton
    errors = []
    for levels in (Levels(mesh, model), Levels(mesh, model, lambda skeleton: plain)):
        factor = random_factor(levels.agglomeration.counts[2]) ** 0.5
        exact = levels.on_mesh(factor[levels.agglomeration.ancestors(2)])
        errors.append(np.abs(levels.solve(2, factor)[0] / exact - 1).mean())
    assert errors[0] < 0.02
    assert errors[1] > 10 * errors[0]


def test_a_face_that_no_target_crosses_still_carries_a_net_flux():
    """One cell inside another: uniform flow enters by one of its faces and leaves by the other."""
    sides = np.array([[0, 1], [0, 2], [1, 2]])
    skeleton = FaceSkeleton(3, sides, np.array([1.0, 4.0, 1.0]), np.array([[1.0], [-1.0], [0.3]]), 1)
    moments = skeleton.coarsened(np.array([0, 1, 1]), np.ones((2, 2)), np.zeros((2, 2))).moments.toarray()
    assert moments.sum(axis=0) == pytest.approx([1, 1])
    assert np.linalg.matrix_rank(moments) == 2


def test_rank_counts_are_those_of_the_papers_first_table():
    cells = [16_777_216 // 8**level for level in range(8)]
    assert rank_counts(cells, 512, 64, 8) == [512, 512, 512, 512, 64, 8, 1, 1]
    assert rank_counts([1000, 100, 10], 5, 30, 2) == [5, 3, 1]

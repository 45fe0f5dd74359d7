import numpy as np
import pytest
import scipy.linalg

from mlmcuq import kernels
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.topology import submesh
from mlmcuq.methods.multiscale import spectral
from mlmcuq.methods.multiscale.partition import Partition
from mlmcuq.solvers import Operator
from mlmcuq.study.convergence import convergence_plan
from mlmcuq.study.realisations import realisations
from tests.support import box, distorted, make_plan, mesh_section, sampler_of, simulation_of

KL = {"kind": "kl", "covariance": "gaussian", "variance": 1, "lengths": 0.3, "terms": 8}
SPDE = {"kind": "spde", "smoothness": 1, "variance": 1, "range": 0.5}
MODEL = {"kind": "gmsfem", "source": 1, "dirichlet": {"xmin": "2 + sin(4 * y)", "xmax": 0}}
MODEL["neumann"] = {"ymin": 0.5}
QUANTITIES = {
    "out": {"kind": "flux", "boundary": "xmax"},
    "in": {"kind": "flux", "boundary": "xmin"},
    "mean": {"kind": "mean", "transform": "log"},
    "norm": {"kind": "l2_squared"},
    "pressure": {"kind": "field"},
}
SPACES = pytest.mark.parametrize("space", ["offline", "online"])


def plan_for(folder, sizes, blocks=3, model=(), **sections):
    levels = {"kind": "basis", "blocks": blocks, "sizes": sizes}
    usual = {"mesh": box("quadrilateral", 18), "levels": levels, "sampler": KL, "quantities": QUANTITIES}
    return make_plan(folder, model=MODEL | dict(model), **(usual | sections))


def one_batch(simulation):
    """The factor, and each level's solution for it."""
    sampler = sampler_of(simulation, 0)
    normals = kernels.normals(3, 0, 0, 1, sampler.noise_size)
    factor = np.exp(sampler.at_points(sampler.on_grids(normals))[0])
    return factor, [simulation.built(level)[0].model.flow.solve(factor) for level in simulation.ready]


def energy_errors(simulation):
    """(coarse levels, samples), relative to the last level, having checked Galerkin's orthogonality."""
    system, (factor, solutions) = simulation.hierarchy.spaces.system, one_batch(simulation)
    operator, errors = Operator.from_elements(system.size, system.nodes, system.tensors), []
    for lane in range(8):
        matrix = operator.matrix(factor[0, :, lane])
        *coarse, fine = (solution.values[0, :, lane] for solution in solutions)
        assert all(np.array_equal(values[system.fixed], fine[system.fixed]) for values in coarse)
        errors.append(
            [
                np.sqrt((values - fine) @ matrix @ (values - fine) / (fine @ matrix @ fine))
                for values in coarse
            ]
        )
        assert abs((coarse[-1] - coarse[0]) @ matrix @ (coarse[-1] - fine)) < 1e-7 * fine @ matrix @ fine
    return np.transpose(errors)


@SPACES
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_nested_spaces_converge_with_exact_boundary_values_and_balance(tmp_path, shape, space):
    flat = shape in ("triangle", "quadrilateral")
    mesh = mesh_section(tmp_path, distorted(shape, 17 if flat else 6))
    quantities = QUANTITIES | {"point": {"kind": "point", "at": [0.4, 0.5, 0.6][: 3 - flat]}}
    plan = plan_for(tmp_path, [1, 4, 8, "fine"], 2 + flat, {"space": space}, mesh=mesh, quantities=quantities)
    simulation = simulation_of(plan)
    errors = energy_errors(simulation)
    assert (np.diff(errors, axis=0) < 0).all()
    assert errors[-1].mean() < errors[0].mean() / 3
    first, last = simulation.sample(0, 0, 8), simulation.sample(3, 0, 8)
    assert first.fine[:, :2].sum(axis=1) == pytest.approx(1.5)
    assert last.coarse == pytest.approx(last.fine, abs=0.02)


@pytest.mark.parametrize("sampler", [KL, SPDE, SPDE | {"kind": "mixed_spde"}], ids=lambda one: one["kind"])
def test_the_fine_level_is_the_diffusion_model_and_all_levels_share_their_normals(tmp_path, sampler):
    simulation = simulation_of(plan_for(tmp_path, [2, 6, "fine"], sampler=sampler))
    assert len({sampler_of(simulation, level).noise_size for level in range(3)}) == 1
    plain = plan_for(tmp_path, [], model={"kind": "diffusion"}, levels={"count": 1}, sampler=sampler)
    model = simulation.built(2)[0].model
    expected = model.quantities(model.solve(one_batch(simulation)[0]))
    simulation = simulation_of(plain)
    model = simulation.built(0)[0].model
    assert model.quantities(model.solve(one_batch(simulation)[0])) == pytest.approx(expected, rel=1e-9)


def test_snapshots_are_the_neighbourhoods_lowest_modes(tmp_path):
    spaces = simulation_of(plan_for(tmp_path, [4], model={"coefficient": "exp(3 * x * y)"})).hierarchy.spaces
    system, layout = spaces.system, spaces.layout
    partition = Partition(system, layout.blocks)
    functions = partition.functions(system.median)[0]
    assert functions.sum(axis=0) == pytest.approx(1)
    assert functions.min() > -1e-12
    weights = partition.weights(system.median, functions)[0, :, 0]
    modes = spectral.offline_modes(system, layout, [(system.median[0, :, 0], weights)], 4, 4)
    for node in (0, 5):  # beside a given pressure, and inside
        cells = (layout.blocks.corners[layout.blocks.of_cells] == node).any(axis=1)
        slots, colours = np.nonzero(layout.corners == node)
        found = np.zeros((system.size, 4))
        found[layout.nodes[slots]] = modes[slots, colours]
        free = np.intersect1d(system.nodes[cells], system.free)
        matrix = Operator.from_elements(system.size, system.nodes, system.tensors).matrix(cells * 1.0)
        matrix = matrix.toarray()[np.ix_(free, free)]
        mass = np.diag(np.bincount(system.nodes.ravel(), np.repeat(weights * cells / 4, 4))[free])
        quotients = np.diag(found[free].T @ matrix @ found[free]) / np.diag(
            found[free].T @ mass @ found[free]
        )
        assert quotients == pytest.approx(scipy.linalg.eigvalsh(matrix, mass)[:4], rel=0.02, abs=1e-9)


@SPACES
def test_the_error_does_not_grow_with_the_contrast(tmp_path, space):
    errors = []
    for contrast in (1e3, 1e7):
        grid = np.ones((24, 24))
        grid[2:22, 3::6] = grid[12, 9:16] = contrast
        grid[18:20, 0] = 0
        (tmp_path / "k.txt").write_text(" ".join(map(str, grid.T.ravel())))
        model = {"space": space, "coefficient": {"file": "k.txt", "cells": [24, 24]}}
        plan = plan_for(tmp_path, [1, 8, "fine"], model=model, mesh=box("quadrilateral", 24), sampler=SPDE)
        errors.append(energy_errors(simulation_of(plan)).mean(axis=1))
    assert errors[1][1] < min(1.2 * errors[0][1], errors[1][0] / 2)


def test_the_online_space_follows_a_rough_field(tmp_path):
    rough = SPDE | {"range": 0.15, "variance": 2}
    offline, online = (
        energy_errors(simulation_of(plan_for(tmp_path, [4, "fine"], model={"space": space}, sampler=rough)))
        for space in ("offline", "online")
    )
    assert online.mean() < offline.mean()


def test_for_the_median_field_the_online_functions_are_the_offline_ones(tmp_path):
    model = {"coefficient": "exp(3 * x * y * y)", "snapshots": 8}
    offline, online = (
        simulation_of(plan_for(tmp_path, [4], model=model | {"space": space})).hierarchy.spaces
        for space in ("offline", "online")
    )
    found = online.functions.basis(online.system.median, 4)[..., 5]
    assert np.abs(found[:, :-1]) == pytest.approx(np.abs(offline.functions).reshape(len(found), -1), abs=1e-5)
    assert found[:, -1] == pytest.approx(offline.system.lift[offline.layout.nodes])


def test_rounding_does_not_change_a_space_that_ends_in_a_tie(tmp_path):
    """Each rank builds its own. On a uniform square the second and third modes are equal."""
    values = [
        simulation_of(plan_for(tmp_path, [2], model={"coefficient": k})).sample(0, 0, 8).fine
        for k in (1, "1 + 1e-13 * sin(7 * x + 3 * y)")
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-7)


@SPACES
def test_a_domain_that_leaves_blocks_empty(tmp_path, space):
    mesh = distorted("triangle", 18)
    notched = submesh(mesh, np.flatnonzero(mesh.points[mesh.cells].mean(axis=1).min(axis=1) < 0.36))[0]
    plan = plan_for(tmp_path, [1, 4, "fine"], 4, {"space": space}, mesh=mesh_section(tmp_path, notched))
    simulation = simulation_of(plan)
    assert simulation.ready[0].info.dofs == plan.hierarchy.levels[0].dofs == 21
    assert (np.diff(energy_errors(simulation), axis=0) < 0).all()


def test_diagnose_and_sample_keep_the_runs_spaces(tmp_path):
    plan = plan_for(tmp_path, [2, 4, 8, "fine"], sampler=SPDE)
    short = convergence_plan(plan, 2, 8)
    probed = short.settled().simulation(probed=True)
    probed.prepare(1)
    found, expected = probed.sample(1, 0, 8), simulation_of(plan).sample(1, 0, 8)
    assert np.array_equal(found.fine[:, : len(QUANTITIES)], expected.fine)
    shown = convergence_plan(plan_for(tmp_path, [8, "fine"]), 2, 1).hierarchy
    coarse, fine = realisations(shown, shown.views(), 1)
    assert 0 < np.abs(coarse.at_points["pressure"] - fine.at_points["pressure"]).max() < 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sizes": [4, 4]}, "levels.sizes.1.*must rise"),
        ({"sizes": ["fine", 4]}, "levels.sizes.0.*last"),
        ({"sizes": [4, "fien"]}, "levels.sizes.1.*fine"),
        ({"sizes": [40]}, "levels.sizes.*no fewer than"),
        ({"blocks": [2, 2, 2]}, "levels.blocks.*2D"),
        ({"blocks": 19}, "levels.blocks.*more than the mesh's cells"),
        ({"levels": {"count": 2}}, "levels.*gmsfem needs"),
        ({"levels": {"kind": "basis", "sizes": [2]}}, "levels.blocks.*missing"),
        ({"model": {"kind": "darcy"}}, "model.kind.*multiscale spaces, unlike darcy"),
        ({"model": {"solver": "firedrake"}}, "model.solver"),
        ({"model": {"offline_size": 8}}, "model.offline_size.*online"),
        ({"model": {"space": "online", "offline_size": 2}}, "model.offline_size.*at least"),
        ({"parallel": {"group_size": 2}}, "parallel.group_size: needs .*, unlike gmsfem"),
    ],
)
def test_bad_input_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        plan_for(tmp_path, **({"sizes": [4]} | change))

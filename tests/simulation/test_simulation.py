import numpy as np
import pytest

from mlmcuq.config.errors import InputError, RunError
from mlmcuq.meshes.shapes import SHAPES
from tests.support import FLOW_CELL, box, distorted, make_plan, mesh_section, simulation_of

MODEL = {"kind": "diffusion", "coefficient": "1 + x", "source": "y", "neumann": {"ymax": 1}}
MODEL["dirichlet"] = {"xmin": "1 + y", "ymin": 1}
QUANTITIES = {
    "out": {"kind": "flux", "boundary": "xmin"},
    "mean": {"kind": "mean"},
    "norm": {"kind": "l2_squared"},
}


def both_paths(folder, level, model=(), **sections):
    for solver in ("auto", "firedrake"):
        plan = make_plan(
            folder, model=MODEL | dict(model) | {"solver": solver}, quantities=QUANTITIES, **sections
        )
        simulation = simulation_of(plan)
        batch = simulation.sample(level, 8, 8)
        yield simulation.built(level)[0].model.flow.name, np.array([batch.fine, batch.coarse])


@pytest.mark.parametrize("name", SHAPES)
def test_the_fast_path_equals_plain_firedrake(tmp_path, name):
    mesh = mesh_section(tmp_path, distorted(name, 2))
    (_, fast), (_, plain) = both_paths(tmp_path, 1, mesh=mesh, levels={"kind": "degree", "count": 2})
    assert fast.std(axis=1).min() > 1e-3
    np.testing.assert_allclose(fast, plain, rtol=1e-9)


@pytest.mark.parametrize(("name", "cells", "padding"), [("triangle", 56, None), ("tetrahedron", 4, 0.1)])
def test_and_so_it_does_on_multigrid(tmp_path, name, cells, padding):
    mesh, sampler = box(name, cells) | {"refine": 2}, FLOW_CELL["sampler"] | {"padding": padding}
    (ours, fast), (theirs, plain) = both_paths(tmp_path, 0, mesh=mesh, sampler=sampler, levels={"count": 1})
    assert ours == "multigrid"
    assert theirs in ("firedrake cholmod", "firedrake icc")
    np.testing.assert_allclose(fast, plain, rtol=1e-7)


def test_a_sample_does_not_depend_on_its_batch(tmp_path):
    simulation = simulation_of(make_plan(tmp_path))
    whole, part = simulation.sample(2, 0, 400), simulation.sample(2, 301, 21)
    assert np.array_equal(whole.fine[301:322], part.fine)
    assert np.array_equal(whole.coarse[301:322], part.coarse)


def test_the_mean_scales_the_flux(tmp_path):
    plans = (make_plan(tmp_path, sampler=FLOW_CELL["sampler"] | {"mean": mean}) for mean in (0, -20))
    plain, shifted = (simulation_of(plan).sample(0, 0, 8).fine for plan in plans)
    np.testing.assert_allclose(shifted, np.exp(-20) * plain, rtol=1e-10)


def test_the_logarithm_of_an_inflow_is_refused_before_sampling(tmp_path):
    plan = make_plan(tmp_path, quantities={"q": {"kind": "flux", "boundary": "xmin", "transform": "log"}})
    with pytest.raises(InputError, match=r"line \d+: quantities.q.transform: .* is -1"):
        simulation_of(plan)


def test_a_sample_with_no_logarithm_is_named(tmp_path):
    model = {"kind": "diffusion", "dirichlet": {"xmin": 1, "xmax": -0.9}}
    quantities = {"p": {"kind": "point", "at": [0.5, 0.5]}}
    values = simulation_of(make_plan(tmp_path, model=model, quantities=quantities)).sample(0, 0, 64).fine
    quantities["p"]["transform"] = "log"
    with pytest.raises(RunError, match=f"sample {(values <= 0).argmax()} of level 0 failed: p is -"):
        simulation_of(make_plan(tmp_path, model=model, quantities=quantities)).sample(0, 0, 64)


@pytest.mark.parametrize("name", SHAPES)
def test_the_mixed_fast_path_equals_plain_firedrake(tmp_path, name):
    mesh = box(name, 2) if name == "hexahedron" else mesh_section(tmp_path, distorted(name, 2))
    model = {"kind": "darcy", "coefficient": ["1 + x", 2, 0.1][: SHAPES[name].dimension]}
    sampler = FLOW_CELL["sampler"] | {"kind": "mixed_spde", "smoothness": 2 - SHAPES[name].dimension / 2}
    (_, fast), (_, plain) = both_paths(tmp_path, 1, model, mesh=mesh, sampler=sampler, levels={"count": 2})
    np.testing.assert_allclose(fast, plain, rtol=1e-7)


def test_firedrake_has_no_mixed_elements_for_distorted_hexahedra(tmp_path):
    mesh, model = (
        mesh_section(tmp_path, distorted("hexahedron")),
        MODEL | {"kind": "darcy", "solver": "firedrake"},
    )
    with pytest.raises(InputError, match=r"model\.solver: .*use auto"):
        simulation_of(make_plan(tmp_path, mesh=mesh, model=model))


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    ("kind", "levels"), [("diffusion", "refine"), ("diffusion", "degree"), ("darcy", "refine")]
)
def test_each_level_is_built_as_planned(tmp_path, name, kind, levels):
    plan = make_plan(
        tmp_path, mesh=box(name, 2), model=MODEL | {"kind": kind}, levels={"kind": levels, "count": 3}
    )
    simulation = simulation_of(plan)
    assert [simulation.built(index)[0].model.dofs for index in range(3)] == [
        level.dofs for level in plan.hierarchy.levels
    ]


def test_levels_of_higher_degree_converge_to_the_exact_mean(tmp_path):
    """The mean pressure in a square with a unit source is a classical series."""
    odd = np.arange(1, 2000, 2)
    exact = 64 / np.pi**6 * np.sum(1 / (np.outer(odd, odd) ** 2 * np.add.outer(odd**2, odd**2).astype(float)))
    model = {"kind": "diffusion", "source": 1, "dirichlet": {"all": 0}}
    sections = {"sampler": {"kind": "constant"}, "quantities": {"mean": {"kind": "mean"}}}
    simulation = simulation_of(
        make_plan(tmp_path, model=model, levels={"kind": "degree", "count": 3}, **sections)
    )
    errors = [abs(simulation.sample(level, 0, 1).fine[0, 0] / exact - 1) for level in range(3)]
    assert errors[2] < errors[1] / 10 < errors[0] / 100

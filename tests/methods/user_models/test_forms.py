"""Models of kind form. Each new form takes seconds to compile, so the tests share a few."""

import re
import shutil

import meshio
import numpy as np
import pytest
import yaml

from mlmcuq.config.errors import InputError, RunError
from mlmcuq.methods.user_models.forms import costs
from mlmcuq.parallel.scheduler import Task
from mlmcuq.store import hdf5
from mlmcuq.study.plan import load_plan
from tests.support import FLOW_CELL, ROOT, box, distorted, make_plan, mesh_section, on_ranks, simulation_of

FORMS = """
from firedrake import *

def flow(k, boundaries, parameters=None, change="{}"):
    mesh = k.function_space().mesh()
    space = FunctionSpace(mesh, "CG", 1)
    u, v, x = TrialFunction(space), TestFunction(space), SpatialCoordinate(mesh)[0]
    a, drop = k * dot(grad(u), grad(v)) * dx, Function(space)
    drop.dat.data[:] = 1 - mesh.coordinates.dat.data_ro[:, 0]
    bcs = [DirichletBC(space, 1, boundaries["xmin"]), DirichletBC(space, 0, boundaries["xmax"])]
    given = {"a": a, "L": 0, "bcs": bcs, "quantities": {"outflow": action(a, drop)}}
    return given | eval(change, globals() | locals())

def position(k):
    mesh = k.function_space().mesh()
    space = VectorFunctionSpace(mesh, "CG", 1)
    u, v = TrialFunction(space), TestFunction(space)
    return {"a": k * dot(u, v) * dx, "L": k * dot(mesh.coordinates, v) * dx}

def mixed(k, boundaries, **more):
    "Here k is the resistance."
    mesh = k.function_space().mesh()
    space = FunctionSpace(mesh, "RT", 1) * FunctionSpace(mesh, "DG", 0)
    (u, p), (v, q), n = TrialFunctions(space), TestFunctions(space), FacetNormal(mesh)
    inflow = -dot(v, n) * ds(boundaries["xmin"])
    closed = DirichletBC(space.sub(0), 0, (boundaries["ymin"], boundaries["ymax"]))
    a = (k * dot(u, v) - p * div(v) - q * div(u)) * dx
    return {"a": a, "L": inflow, "bcs": closed, "quantities": {"inflow": inflow}} | more
"""
MESH, SAMPLES = box("triangle", 4), {"samples": [11, 3]}
HEAD = {"kind": "point", "at": [0.31, 0.42]}


def sections(name="flow", change=None, **model):
    options = {"options": {"change": change}} if change else {}
    given = {"kind": "form", "object": f"forms.py:{name}"} | options | model
    return {"mesh": MESH, "estimator": SAMPLES, "model": given, "quantities": None}


def plan(folder, given, **changes):
    (folder / "forms.py").write_text(FORMS)
    for source in (ROOT / "configs").glob("*.py"):
        shutil.copy(source, folder)
    return make_plan(folder, **given | changes)


def example(name):
    given = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text(encoding="utf-8"))
    return {"quantities": None} | given | {"estimator": SAMPLES}


def sampled(made, count=11):
    """Both halves of level 1 by name, and the solver."""
    simulation = simulation_of(made)
    batch = simulation.sample(1, 0, count)
    values = np.stack([batch.fine, batch.coarse], axis=-1).swapaxes(0, 1)
    return dict(zip(simulation.names, values, strict=True)), simulation.ready[1].info.solver


@pytest.mark.parametrize(
    ("estimator", "solver"),
    [
        (SAMPLES, "auto"),
        (SAMPLES, "petsc"),
        ({"kind": "mlqmc", "samples": [16, 16], "directions": "waves"}, "auto"),
        ({"kind": "mc", "samples": 9}, "auto"),
    ],
    ids=["mlmc", "petsc", "mlqmc", "mc"],
)
def test_the_flow_cell_has_the_built_in_models_samples_and_maps(user, estimator, solver):
    def run(given, of, **more):
        maps = {"map": {"kind": "field", "of": of}, "high": {"kind": "field", "of": of, "above": 0.6}}
        listed = {
            "head": HEAD | {"transform": "log"},
            "twice": {"kind": "expression", "value": "2 * outflow"},
        }
        plan(user.folder, given, quantities=listed | maps | more, estimator=estimator, levels={"count": 2})
        user.run(options=["--overwrite"])
        batches = hdf5.read_samples(user.folder / "case.h5")
        return np.vstack([one.fine for one in batches]), meshio.read(
            user.folder / "case-fields.vtu"
        ).point_data

    built_in, maps = run({"mesh": MESH}, "head", **FLOW_CELL["quantities"])
    found, found_maps = run(sections(solver=solver), "solution")
    assert found == pytest.approx(built_in, rel=1e-9)
    for name in ("map_mean", "high_mean"):
        assert found_maps[name] == pytest.approx(maps[name], abs=1e-9)


def test_chains_find_the_built_in_models_posterior(user):
    observed = {"points": [[0.4, 0.5], [0.6, 0.4]], "values": [0.8, 0.6], "noise_sd": 0.1}
    chains = {"kind": "mlmcmc", "samples": 64, "chains": 8, "burn_in": 8, "observations": observed}
    chains["proposal"] = "pcn"  # informed ones differ, since only the built-in model has an adjoint
    means = []
    for given in ({"mesh": MESH}, sections()):
        plan(user.folder, given, estimator=chains | {"subchains": 2, "proposal": "pcn"}, levels={"count": 2})
        means.append({name: found["mean"] for name, found in user.answer()["quantities"].items()})
    assert means[1] == pytest.approx(means[0], rel=1e-7)


def test_inputs_are_ranked_as_for_the_built_in_model(user):
    laws = {"p": {"distribution": "lognormal", "median": 1, "sd": 0.5}}
    built_in = {"mesh": MESH, "model": {"kind": "diffusion", "dirichlet": {"xmin": "p", "xmax": 0}}}
    raised = "dict(bcs=[DirichletBC(space, parameters['p'], 1), bcs[1]])"
    indices = []
    for given in (built_in, sections(change=raised)):
        plan(user.folder, given, parameters=laws, estimator={"kind": "sensitivity", "samples": [64, 16]})
        indices.append(user.answer()["quantities"]["outflow"]["sensitivity"]["p"])
    assert indices[1] == pytest.approx(indices[0], rel=1e-7)


def test_points_and_maps_read_their_own_component(tmp_path):
    """The projection of the position is the position, on distorted and mirrored cells too."""
    mesh = distorted("quadrilateral")
    asked = {"y": {"kind": "field", "of": "solution", "component": 1}}
    asked["x"] = {"kind": "point", "at": [0.31, 0.42], "component": 0}
    made = plan(tmp_path, sections("position"), mesh=mesh_section(tmp_path, mesh), quantities=asked)
    simulation = simulation_of(made)
    batch, vertices = simulation.sample(1, 0, 2), simulation.ready[1].info.vertices
    assert batch.fine[:, 1] == pytest.approx(0.31)
    assert batch.maps.fine.mean == pytest.approx(vertices.points[:, 1], abs=1e-10)


def test_an_input_that_no_form_uses_is_named(tmp_path):
    laws = {name: {"distribution": "normal", "mean": 1, "sd": 1} for name in "pq"}
    change = "dict(a=replace(a, {k: Function(k).assign(1)}), bcs=DirichletBC(space, parameters['p'], 1), "
    change += "quantities=dict(total=Cofunction(space.dual()).assign(1)))"
    warnings = plan(tmp_path, sections(change=change), parameters=laws).settled().hierarchy.warnings
    assert [warning.split(",")[0] for warning in warnings] == [
        "No form uses k",
        "No form uses the parameter q",
    ]


def test_a_saddle_point_problem_is_solved_in_lanes(tmp_path):
    """In layers across the flow, the resistances add up."""
    layers = {"kind": "blocks", "cells": [4, 1], "variance": 9, "mean": 20}
    made = plan(tmp_path, sections("mixed"), sampler=layers, quantities={"speed": HEAD | {"component": 0}})
    found, solver = sampled(made)
    probes = {f"k{i}": {"kind": "coefficient", "at": [0.1 + i / 4, 0.4]} for i in range(4)}
    resistances = sampled(
        plan(tmp_path, {"mesh": MESH, "estimator": SAMPLES}, sampler=layers, quantities=probes)
    )[0]
    assert solver == "lu"
    for name in ("inflow", "speed"):
        assert found[name] * np.mean([*resistances.values()], axis=0) == pytest.approx(
            np.ones((11, 2)), rel=1e-8
        )


def test_the_plate_stretches_as_a_bar_does(tmp_path):
    """With no lateral contraction, and the modulus varying along it alone."""
    given, layers = example("elastic-plate"), {"kind": "blocks", "cells": [4, 1], "variance": 1}
    given["model"]["options"]["poisson"] = 0
    found, solver = sampled(plan(tmp_path, given, sampler=layers))
    probes = {f"k{i}": {"kind": "coefficient", "at": [0.1 + i / 2, 0.4]} for i in range(4)}
    moduli = sampled(plan(tmp_path, given, sampler=layers, model=FLOW_CELL["model"], quantities=probes))[0]
    assert solver == "cholesky"
    assert found["stretch"] == pytest.approx(sum(0.5 * 3 / (30000 * k) for k in moduli.values()), rel=1e-9)


def test_the_plume_has_firedrakes_samples_with_uncertain_parameters(tmp_path):
    given = example("plume") | {"quantities": None}
    (found, solver), (plain, reference) = (
        sampled(plan(tmp_path, given, model=given["model"] | {"solver": name})) for name in ("auto", "petsc")
    )
    assert (solver, reference) == ("lu", "petsc")
    assert found["discharge"] == pytest.approx(plain["discharge"], rel=1e-10)
    assert found["discharge"].std() > 1


@pytest.mark.parametrize(
    ("factor", "solver"),
    [
        (
            "sqrt(dot(as_vector([p, q]), as_vector([p, q]))) / (1 + p) + x * conditional(p > 1, q, 1)",
            "cholesky",
        ),
        ("exp(-x * p)", "petsc"),
    ],
)
def test_parameters_may_enter_in_any_way(tmp_path, factor, solver):
    laws = {name: {"distribution": "lognormal", "median": 1, "sd": 1} for name in "pq"}
    change = f"(lambda p, q: dict(L=k * ({factor}) * v * dx))(**parameters)"
    (found, used), (plain, _) = (
        sampled(plan(tmp_path, sections(change=change, solver=name), parameters=laws))
        for name in ("auto", "petsc")
    )
    assert used == solver
    assert found["outflow"] == pytest.approx(plain["outflow"], rel=1e-10)


def test_k_reaches_across_facets(tmp_path):
    change = "dict(a=a + avg(k) * dot(jump(grad(u)), jump(grad(v))) * dS)"
    (found, solver), (plain, _) = (
        sampled(plan(tmp_path, sections(change=change, solver=name))) for name in ("auto", "petsc")
    )
    assert solver == "cholesky"
    assert found["outflow"] == pytest.approx(plain["outflow"], rel=1e-10)


def test_a_sample_that_fails_in_the_lanes_goes_to_petsc(tmp_path):
    """The matrix is definite for the sample that the level is checked on, and not where p is negative."""
    laws, change = {"p": {"distribution": "normal", "mean": 0, "sd": 1}}, "dict(a=parameters['p'] * a)"
    found, solver = sampled(plan(tmp_path, sections(change=change), parameters=laws))
    assert solver == "cholesky"
    assert found["outflow"] == pytest.approx(sampled(plan(tmp_path, sections()))[0]["outflow"], rel=1e-10)


def test_a_large_level_goes_to_multigrid(tmp_path, monkeypatch):
    expected = sampled(plan(tmp_path, sections()))[0]
    monkeypatch.setattr(costs, "MOST_FILL", 0)
    monkeypatch.setitem(costs.ITERATIVE_SIZE, 2, 0)
    simulation = simulation_of(plan(tmp_path, sections()))
    batch = simulation.sample(1, 0, 3)
    assert batch.iterations > 4 * 2 * 3
    assert batch.fine[:, 0] == pytest.approx(expected["outflow"][:3, 0], rel=1e-8)


def on_group(group, paths):
    found = []
    for path in paths:
        simulation = load_plan(path).settled(group).simulation()
        found.append(group.run(lambda: simulation.perform(Task(1, 0, 3, range(2)), group).batch))  # noqa: B023
    return [(batch.fine, batch.iterations) for batch in found]


def test_two_ranks_share_a_sample(tmp_path, monkeypatch):
    gamg = "dict(solver_parameters={'ksp_type': 'cg', 'pc_type': 'gamg', 'pc_gamg_coarse_eq_limit': 10}, "
    gamg += "near_nullspace=VectorSpaceBasis(constant=True, comm=mesh.comm))"
    split = {"ksp_type": "fgmres", "pc_type": "fieldsplit", "pc_fieldsplit_type": "schur"}
    split |= {"fieldsplit_0_pc_type": "jacobi", "fieldsplit_1_pc_type": "none"}
    cases = {"direct": sections("mixed"), "gamg": sections(change=gamg) | {"quantities": {"head": HEAD}}}
    cases["fieldsplit"] = sections("mixed", options={"solver_parameters": split})
    alone = [
        simulation_of(plan(tmp_path, given, name=f"{name}.yaml")).sample(1, 0, 3)
        for name, given in cases.items()
    ]
    from pyop2.configuration import configuration

    monkeypatch.setenv("PYOP2_CACHE_DIR", configuration["cache_dir"])  # the forms are compiled there by now
    for found in on_ranks(2, tmp_path, on_group, [tmp_path / f"{name}.yaml" for name in cases]):
        for (values, _), batch in zip(found, alone, strict=True):
            assert values == pytest.approx(batch.fine, rel=1e-8)
        assert found[1][1] > 4 * found[0][1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            "dict(a=k * k * u * v * dx)",
            "`a` is not affine in k, since k is multiplied by itself.*kind: firedrake",
        ),
        ("dict(L=v / k * dx)", "`L` is not affine in k, since k is in a denominator"),
        ("dict(a=conditional(k > 1e9, 1, k) * u * v * dx)", "since k is in a condition"),
        (
            "dict(quantities={'q': ln(k) * v * dx})",
            "the quantity 'q' is not affine in k, since k is inside ln",
        ),
        ("dict(a=replace(a, {k: k.copy(deepcopy=True)}))", "`a` changes when .*kind: firedrake"),
        ("dict(bcs=DirichletBC(space, float(k.dat.data_ro[0]), 1))", "a boundary value changes when"),
        ("dict(bcs=[])", "no unique solution"),
        ("dict(a=action(a, drop))", "`a` must be a bilinear form .* is a form in a test function"),
        ("dict(a=(u + 1) * v * dx)", "linear in its test and trial functions"),
        ("dict(quantities={'q': u * dx})", "'q' must be a linear form in the TestFunction .* trial function"),
        ("dict(L=v)", "`L` must be a linear form .* an expression with no measure"),
        ("dict(bc=bcs)", "unknown key 'bc'.*bcs"),
        ("dict(quantities={})", "returns no `quantities`"),
        ("1 / 0", "ZeroDivisionError.*forms.py, line 12"),
    ],
)
def test_faults_are_named(tmp_path, change, message):
    with pytest.raises(InputError) as error:
        plan(tmp_path, sections(change=change)).settled()
    assert re.search(f"model.object: .*{message}", str(error.value), re.S)


def test_a_null_space_is_taken_out_if_the_load_is_in_balance(tmp_path):
    """A unit flow in at one side and out at the other, through layers whose resistances add up."""
    free = "dict(bcs=[], L={0}, quantities=dict(drop={0}), "
    free += "nullspace=VectorSpaceBasis(constant=True, comm=mesh.comm))"
    layers = {"kind": "blocks", "cells": [4, 1], "variance": 1}
    drop = sampled(plan(tmp_path, sections(change=free.format("v * ds(1) - v * ds(2)")), sampler=layers))[0]
    outflow = sampled(plan(tmp_path, sections(), sampler=layers))[0]
    assert drop["drop"] == pytest.approx(1 / outflow["outflow"], rel=1e-8)
    with pytest.raises(InputError, match="a load that is in balance"):
        plan(
            tmp_path, sections(change=free.format("action(a, drop) + Cofunction(space.dual()).assign(1)"))
        ).settled()


def test_loose_solver_options_are_refused(tmp_path):
    loose = "dict(solver_parameters={'ksp_type': 'cg', 'pc_type': 'none', 'ksp_rtol': 0.1})"
    with pytest.raises(InputError, match="`solver_parameters` do not solve them well enough"):
        plan(tmp_path, sections(change=loose, solver="petsc")).settled()


def test_a_sample_that_nothing_solves_is_named(tmp_path):
    laws = {"p": {"distribution": "normal", "mean": 0.1, "sd": 1}}
    made = plan(tmp_path, sections(change="dict(L=sqrt(parameters['p']) * v * dx)"), parameters=laws)
    with pytest.raises(RunError, match=r"sample \d+ of level 1 failed: the solution is not finite \(p = -"):
        sampled(made)


def test_wrong_lanes_do_not_pass_the_check(tmp_path, monkeypatch):
    from mlmcuq.methods.user_models.forms.terms import Terms

    monkeypatch.setattr(Terms, "_colours", np.arange(32) % 2)
    with pytest.raises(InputError, match="differs from Firedrake's"):
        plan(tmp_path, sections()).settled()


@pytest.mark.parametrize(
    ("given", "quantity", "message"),
    [
        (sections(), {"kind": "flux", "boundary": "xmax"}, "the kinds point and field"),
        (sections(), {"kind": "field"}, "quantities.q.of: must be `solution`"),
        (sections(), HEAD | {"at": [2, 0]}, "quantities.q.at: .* outside the mesh"),
        (sections("mixed"), HEAD, "quantities.q.component: is missing: the solution has 3"),
        (sections("mixed"), HEAD | {"component": 3}, "quantities.q.component: must be at most 2"),
        ({}, HEAD | {"component": 0}, "quantities.q.component: needs a model that solves in your own"),
        ({}, {"kind": "field", "of": "solution"}, "quantities.q.of: needs a model that solves in your own"),
    ],
)
def test_quantities_that_do_not_fit_are_refused(tmp_path, given, quantity, message):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, given, quantities={"q": quantity}).settled()

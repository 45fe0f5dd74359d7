import numpy as np
import pytest
from scipy.special import kv

from mlmcuq.config.errors import InputError
from mlmcuq.core.inputs import Sampler
from mlmcuq.inputs.kl import modes
from mlmcuq.inputs.kl.expansion import Expansion
from mlmcuq.inputs.kl.input import KlField
from mlmcuq.inputs.kl.section import KarhunenLoeve
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.meshes.topology import submesh
from mlmcuq.rank_group import SERIAL
from mlmcuq.study.plan import load_plan
from tests.support import box, linear_maps, make_plan, on_ranks, sampler_of, simulation_of, write_config

FORMULAS = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "exponential": lambda r: np.exp(-r),
    "matern": lambda r: np.maximum(r, 1e-9) * kv(1, np.maximum(r, 1e-9)),
}
KL = {"kind": "kl", "covariance": "gaussian", "variance": 1, "lengths": 0.3, "terms": 6}


def cube(cells, dimension=2, notch=False):
    shape = SHAPES["quadrilateral" if dimension == 2 else "hexahedron"]
    mesh = box_mesh(shape, [1] * dimension, [cells] * dimension, [0] * dimension)
    centres = mesh.points[mesh.cells].mean(axis=1)
    kept = np.flatnonzero((centres.min(axis=1) < 0.5) | (not notch))
    return submesh(mesh, kept)[0], centres[kept]


def expand(mesh, covariance, lengths, terms):
    smoothness = 1 if covariance == "matern" else None
    section = KarhunenLoeve(
        covariance=covariance, smoothness=smoothness, variance=2, lengths=lengths, terms=terms
    )
    return Expansion(section, [Level(RefinedMeshes.of_mesh(mesh), 0, 1)])


def table(expansion, points):
    return linear_maps(Sampler([KlField(expansion, points)], expansion.terms))[0][: expansion.terms]


@pytest.mark.parametrize(
    ("covariance", "dimension", "notch"),
    [("gaussian", 2, False), ("gaussian", 3, False), *((name, 2, True) for name in FORMULAS)],
)
def test_it_matches_a_dense_eigenproblem(covariance, dimension, notch):
    lengths, terms = [0.4, 0.25, 0.6][:dimension], 4
    expansion = expand(cube(2, dimension, notch)[0], covariance, lengths, terms)
    cells = 16 if dimension == 2 else 5
    gauss = (cube(1, dimension)[0].points - 0.5) / (cells * 3**0.5)
    points = (cube(cells, dimension, notch)[1][:, None] + gauss).reshape(-1, dimension)
    matrix = 2 * FORMULAS[covariance](np.linalg.norm((points[:, None] - points) / lengths, axis=-1))
    values, vectors = (part[..., : -terms - 1 : -1] for part in np.linalg.eigh(matrix))
    assert expansion.shares == pytest.approx(values / np.trace(matrix), rel=0.005)
    found = table(expansion, points)
    assert np.abs(found.T @ found - vectors * values @ vectors.T).max() < 0.015


def test_enough_terms_give_the_covariance_itself():
    expansion = expand(cube(1)[0], "gaussian", [0.5, 0.3], 300)
    points = np.random.default_rng(1).random((expansion.grid.size + 1, 2))
    assert not expansion.tabulates(len(points))
    found = table(expansion, points)[:, :50]
    assert found == pytest.approx(table(expansion, points[:50]), abs=1e-12)
    distances = np.linalg.norm((points[:50, None] - points[:50]) / [0.5, 0.3], axis=-1)
    assert found.T @ found == pytest.approx(2 * FORMULAS["gaussian"](distances), abs=1e-5)
    assert expansion.shares.sum() == pytest.approx(1)


def test_on_a_box_a_tie_goes_to_the_first_axis():
    expansion = expand(cube(1)[0], "gaussian", 0.1, 5)
    found = table(expansion, cube(20)[1]).reshape(5, 20, 20)
    waves = [[np.count_nonzero(np.diff(np.sign(line))) for line in (one[:, 0], one[0])] for one in found]
    assert waves == [[0, 0], [1, 0], [0, 1], [1, 1], [2, 0]]
    assert (found[:, 0, 0] > 0).all()
    assert "Terms 5 and 6 have equal" in expansion.notes[1]


def test_ties_and_signs_do_not_depend_on_the_eigensolver(monkeypatch):
    first = expand(cube(1)[0], "exponential", 0.5, 2)
    assert len(first.notes) == 2
    solver, random = modes.eigsh, np.random.default_rng(2)
    monkeypatch.setattr(
        modes, "eigsh", lambda *given, v0, **keys: solver(*given, v0=random.normal(size=len(v0)), **keys)
    )
    assert np.abs(expand(cube(3)[0], "exponential", 0.5, 2).modes - first.modes).max() < 1e-8


@pytest.mark.parametrize(
    "levels",
    [
        {"count": 2},
        {"kind": "degree", "count": 2},
        {"kind": "meshes", "finer": [box("quadrilateral", 11)]},
        {"kind": "agglomerate", "count": 2, "factor": 4},
    ],
)
def test_every_kind_of_levels_telescopes_exactly(tmp_path, levels):
    plan = make_plan(tmp_path, mesh=box("triangle", 8), levels=levels, sampler=KL)
    simulation = simulation_of(plan)
    below, above = (linear_maps(sampler_of(simulation, level)) for level in range(2))
    assert np.array_equal(below[0], above[1])
    batch = simulation.sample(1, 0, 64)
    assert np.var(batch.fine - batch.coarse) < 0.02 * np.var(batch.fine)
    assert any("of the field's variance" in note for note in plan.hierarchy.notes)


def alone_and_together(group, paths):

    found = []
    for path in paths:
        for ranks in (SERIAL, group):
            simulation = load_plan(path).settled(ranks).simulation()
            ranks.run(lambda built=simulation, ranks=ranks: built.prepare(1, ranks))
            batch = ranks.run(lambda built=simulation: built.sample(1, 0, 3))
            found.append([batch.fine, batch.coarse])
    return found


def test_a_group_of_ranks_takes_the_same_samples(tmp_path):
    common = {"mesh": box("triangle", 8), "sampler": KL, "parallel": {"group_size": [2, 2]}}
    paths = [
        write_config(tmp_path, f"{kind}.yaml", levels={"kind": kind, "count": 2}, **common)
        for kind in ("refine", "agglomerate")
    ]
    found = np.array(on_ranks(2, tmp_path, alone_and_together, paths)[0])
    assert found[1::2] == pytest.approx(found[::2], rel=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lengths": [1, 1, 1]}, "sampler.lengths.*the mesh is 2D"),
        ({"lengths": 1e-5}, "sampler.lengths.*too short"),
        ({"terms": 50_000}, "sampler.terms.*spde"),
        ({"covariance": "matern"}, "sampler.smoothness.*missing"),
        ({"smoothness": 1}, "sampler.smoothness.*belongs to"),
    ],
)
def test_bad_input_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, sampler=KL | change)

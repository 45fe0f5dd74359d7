"""Fields on agglomerates. Samplers are linear, so their laws are compared exactly, as covariance matrices."""

import itertools

import numpy as np
import pytest

from mlmcuq.methods.agglomerates.agglomeration import membership
from tests.support import box, distorted, linear_maps, make_plan, mesh_section, sampler_of, simulation_of

FIELD = {"smoothness": 1, "variance": 2, "range": 0.6}
SAMPLERS = {
    "spde": {"kind": "spde"},
    "mixed": {"kind": "mixed_spde"},
    "varying": {"kind": "mixed_spde", "range": "0.6 + 0.3*x", "variance": "1 + y", "padding": 0.3},
    "on the mesh": {"kind": "mixed_spde", "domain": "mesh"},
    "on the mesh, varying": {"kind": "mixed_spde", "domain": "mesh", "range": "0.6 + x", "smoothness": 1.5},
}


def maps(folder, mesh, sampler, count=3, kind="agglomerate"):
    """The plan, and for each level B of each half, with θ = Bᵀ z."""
    plan = make_plan(
        folder,
        mesh=mesh,
        levels={"kind": kind, "count": count},
        sampler=FIELD | sampler,
        model={"kind": "darcy", "dirichlet": {"xmin": 1, "xmax": 0}},
    )
    simulation = simulation_of(plan)
    return plan, [linear_maps(sampler_of(simulation, level)) for level in range(count)]


def means(plan, level):
    agglomeration = plan.hierarchy.coarsening.agglomeration
    sums = membership(
        agglomeration.ancestors(plan.hierarchy.depths[level]), agglomeration.volumes[0]
    ).toarray()
    return sums / sums.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_coarse_half_has_the_law_of_the_level_below_and_follows_its_fine_half(tmp_path, name):
    plan, levels = maps(tmp_path, mesh_section(tmp_path, distorted("triangle", 15)), SAMPLERS[name])
    for below, (_, coarse) in itertools.pairwise(levels):
        assert coarse.T @ coarse == pytest.approx(below[0].T @ below[0], abs=1e-9)
    fine, coarse = levels[-1]
    averaged = fine @ means(plan, 1).T
    # A grid is finer than the agglomerates. Their own spaces see the noise only as its sum on each.
    assert np.square(averaged - coarse).sum() < (0.05 if "mesh" in name else 0.01) * np.square(coarse).sum()
    # Noise that is not shared leaves the law as it is, and loses this.
    assert np.square(averaged - coarse[::-1]).sum() > 0.5 * np.square(coarse).sum()


@pytest.mark.parametrize("name", ["spde", "mixed"])
def test_coarse_levels_draw_few_normals_and_have_the_variance_of_the_fields_means(tmp_path, name):
    plan, levels = maps(tmp_path, box("triangle", 24), SAMPLERS[name], count=3)
    assert len(levels[0][0]) < len(levels[-1][0]) / 3
    centres, weights = plan.hierarchy.coarsening.agglomeration.centres[0], means(plan, 0)
    exact = weights @ plan.hierarchy.theta.source.matern.covariance(centres[:, None] - centres) @ weights.T
    assert levels[0][0].T @ levels[0][0] == pytest.approx(
        exact, abs=0.06 * plan.hierarchy.theta.source.matern.variance
    )


def test_the_finest_field_is_that_of_the_mesh_alone(tmp_path):
    for name in ("spde", "mixed"):
        ours, alone = (
            maps(tmp_path, box("triangle", 8), SAMPLERS[name], count, kind)[1][-1][0]
            for count, kind in ((2, "agglomerate"), (1, "refine"))
        )
        assert ours == pytest.approx(alone, abs=1e-10)


@pytest.mark.parametrize(
    ("shape", "field"),
    [("quadrilateral", {"range": [0.6, 0.3], "smoothness": 1.5}), ("hexahedron", {"smoothness": 0.5})],
)
def test_on_a_box_the_meshs_own_sampler_is_the_cosine_transform_with_no_padding(tmp_path, shape, field):
    ours, cosines = (
        maps(tmp_path, box(shape, 6), {"kind": "mixed_spde"} | field | domain, count=1)[1][0][0]
        for domain in ({"domain": "mesh"}, {"padding": 0})
    )
    assert ours.T @ ours == pytest.approx(cosines.T @ cosines, rel=1e-4, abs=1e-5)


def test_the_last_agglomerate_has_the_variance_of_the_fields_mean(tmp_path):
    """With closed sides, the mean of θ is that of the noise: η² / the scaled volume."""
    plan, levels = maps(tmp_path, box("triangle", 6), SAMPLERS["on the mesh"])
    assert plan.hierarchy.levels[0].cells == 1
    exact = plan.hierarchy.theta.source.matern.amplitude**2 / np.prod(
        plan.hierarchy.theta.source.matern.kappas
    )
    assert np.square(levels[0][0]).sum() == pytest.approx(exact, rel=1e-6)

"""Agglomerated levels on groups of real ranks, against one rank alone."""

import math

import numpy as np
import pytest

from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.study.plan import load_plan
from tests.support import box, in_process, make_plan, mlmc, on_ranks, report, write_config

QUANTITIES = {
    "outflow": {"kind": "flux", "boundary": "xmax"},
    "point": {"kind": "point", "at": [0.33, 0.61]},
    "pressure": {"kind": "field"},
}
DATA = {"dirichlet": {"xmin": "1 + y", "xmax": 0}, "neumann": {"ymin": 1}, "source": "x"}
FIELD = {"smoothness": 1, "variance": 1, "range": 0.5}
STUDIES = {
    "darcy": {"model": {"kind": "darcy"} | DATA, "sampler": {"kind": "mixed_spde"} | FIELD},
    "diffusion": {"model": {"kind": "diffusion", "coefficient": "exp(3*x*y)"} | DATA},
    "on the mesh": {
        "model": {"kind": "darcy", "coefficient": "exp(3*x*y)"} | DATA,
        "sampler": {"kind": "mixed_spde", "domain": "mesh"} | FIELD,
    },
}
RULES = {"default": True, "by halves": {"threshold": 10, "factor": 2}, "off": False}
SIZES = {"default": (1, 1, 1, 4), "by halves": (1, 2, 4, 4), "off": (4, 4, 4, 4)}


def config(folder, study, rule):
    return write_config(
        folder,
        f"{study} {rule}.yaml",
        mesh=box("triangle", 28),
        levels={"kind": "agglomerate", "count": 4, "redistribute": RULES[rule]},
        quantities=QUANTITIES,
        parallel={"group_size": 4},
        **STUDIES[study],
    )


def outcome(world, path):
    """The group sizes; this rank's blocks of each coarse level's matrices; and two samples of each level."""
    plan = load_plan(path)
    simulation = plan.settled(world).simulation()
    sizes, blocks, samples = simulation.hierarchy.groups(4, world.size).sizes, [], []
    for level, size in enumerate(sizes):
        group = RankGroup(world.comm.Split(world.rank // size)) if size > 1 else SERIAL
        simulation.prepare(level, group)
        batch = simulation.sample(level, 3, 2)
        samples.append((batch.fine, batch.coarse, batch.maps and batch.maps.correction.mean))
        if part := simulation.hierarchy.parts.get((level, size)):
            owned = part.elements.subset(np.flatnonzero(part.share.owned_cells))
            ends = zip(owned.cells, owned.starts, owned.starts + owned.widths, strict=True)
            blocks.append(
                {cell: (owned.nodes[a:b], owned.forms[0][a:b, a:b].toarray()) for cell, a, b in ends}
            )
    return sizes, blocks, samples


def outcomes(world, paths):
    return [outcome(world, path) for path in paths]


CASES = [*(("darcy", rule) for rule in RULES), ("diffusion", "by halves"), ("on the mesh", "by halves")]


@pytest.fixture(scope="module")
def on_four(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    by_rank = on_ranks(4, folder, outcomes, [config(folder, *case) for case in CASES])
    return dict(zip(CASES, zip(*by_rank, strict=True), strict=True))


def matrices(ranks, level):
    """Of all agglomerates, from the first group of ranks."""
    size = ranks[0][0][level]
    parts = [blocks[level] for _, blocks, _ in ranks[:size]]
    whole = {cell: block for part in parts for cell, block in part.items()}
    assert sum(map(len, parts)) == len(whole)
    return whole


@pytest.mark.parametrize("rule", ["default", "by halves"])
def test_four_ranks_redistribute_to_one_and_build_the_same_operators(on_four, rule):
    moved, unmoved = on_four["darcy", rule], on_four["darcy", "off"]
    assert (moved[0][0], unmoved[0][0]) == (SIZES[rule], SIZES["off"])
    for level in range(3):
        ours, theirs = matrices(moved, level), matrices(unmoved, level)
        assert sorted(ours) == sorted(theirs) == list(range(len(ours)))
        for cell, (nodes, matrix) in ours.items():
            assert np.array_equal(nodes, theirs[cell][0])
            assert matrix == pytest.approx(theirs[cell][1], abs=1e-10 * np.abs(matrix).max())
    # Each freed rank has a whole copy, where without redistribution it had a part.
    assert all(len(blocks[0]) == len(matrices(moved, 0)) for _, blocks, _ in moved)
    assert all(len(blocks[1]) < len(matrices(unmoved, 1)) / 3 for _, blocks, _ in unmoved)


@pytest.mark.parametrize("case", CASES)
def test_both_halves_of_a_sample_are_those_of_one_rank(on_four, tmp_path, case):
    alone = outcome(SERIAL, config(tmp_path, *case))[2]
    for rank, (sizes, _, samples) in enumerate(on_four[case]):
        assert sizes == SIZES[case[1]]
        for size, ours, theirs in zip(sizes, samples, alone, strict=True):
            for found, expected in list(zip(ours, theirs, strict=True))[: 2 if rank % size else 3]:
                assert found == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_group_sizes(tmp_path):
    def sizes(group_size, redistribute=True, count=4):
        levels = {"kind": "agglomerate", "count": count, "redistribute": redistribute}
        plan = make_plan(
            tmp_path, mesh=box("triangle", 64), levels=levels, parallel={"group_size": group_size}
        )
        return plan.hierarchy.groups(plan.hierarchy.required, 64, math.inf).sizes

    assert sizes(16) == (1, 2, 16, 16)
    assert sizes(None) == (1, 1, 1, 1)
    assert sizes([1, 3, 6]) == (1, 3, 6, 6)
    assert sizes(32, False, count=None) == (32, 32, 32)  # no level has under a cell for each rank


def test_a_run_on_groups_resumes_on_one_rank_with_the_same_samples(tmp_path):
    path, outputs = config(tmp_path, "darcy", "by halves"), [tmp_path / name for name in ("a.h5", "b.h5")]
    mlmc(tmp_path, "run", path, "-o", outputs[0], "-n", 3, "--set", "estimator.samples=[40, 16, 8, 4]")
    assert [level["ranks"] for level in report(outputs[0])["levels"]] == [1, 2, 3, 3]
    for output in outputs:
        in_process(tmp_path, "run", path, "-o", output, "-n", 1, "--set", "estimator.samples=[80, 24, 16, 8]")
    resumed, alone = (report(output)["quantities"] for output in outputs)
    for name in QUANTITIES:
        assert resumed[name]["mean"] == pytest.approx(alone[name]["mean"], rel=1e-6)

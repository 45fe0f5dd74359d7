"""Random geometry through plans, workers and commands."""

import meshio
import numpy as np
import pytest

from mlmcuq import kernels
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.rank_group import SERIAL
from mlmcuq.study.output import check_output
from mlmcuq.study.plan import load_plan
from tests.support import (
    FLOW_CELL,
    box,
    in_process,
    make_plan,
    mlmc,
    on_ranks,
    report,
    simulation_of,
    write_config,
)

RADIUS = {"distribution": "uniform", "min": 0.1, "max": 0.3}
HOLE = {"kind": "geometry", "parameters": {"R": RADIUS}, "level_set": "-circle(0.5, 0.5, R)"}
FIELDS = {
    "spde": FLOW_CELL["sampler"],
    "mixed": FLOW_CELL["sampler"] | {"kind": "mixed_spde", "variance": "1 + x"},
    "varying": FLOW_CELL["sampler"] | {"kind": "mixed_spde", "range": "0.5 + y"},
}
PLATE = {
    "mesh": box("quadrilateral", 8),
    "levels": {"count": 2},
    "sampler": HOLE,
    "model": FLOW_CELL["model"] | {"kind": "embedded"},
    "quantities": FLOW_CELL["quantities"]
    | {"rim": {"kind": "mean", "boundary": "embedded"}, "p": {"kind": "field"}},
    "estimator": {"samples": [64, 16]},
}


def worker(plan, level=1, group=SERIAL):

    built = plan.settled(SERIAL).simulation()
    built.prepare(level, group)
    return built


def shapes(simulation, level, blocks):
    sampler = simulation.ready[level].simulator.samplers[0]
    return sampler(simulation.noise.draw(level, 0, blocks, [sampler])[0])[0]


@pytest.mark.parametrize("field", FIELDS)
def test_with_nothing_cut_away_a_field_gives_the_samples_of_diffusion(tmp_path, field):
    sections = {"mesh": box("quadrilateral", 4), "levels": {"count": 2}}
    plain = simulation_of(make_plan(tmp_path, sampler=FIELDS[field], **sections)).sample(1, 5, 9)
    sampler = {"kind": "geometry", "level_set": -1, "field": FIELDS[field]}
    uncut = worker(make_plan(tmp_path, sampler=sampler, model=PLATE["model"], **sections)).sample(1, 5, 9)
    np.testing.assert_allclose([uncut.fine, uncut.coarse], [plain.fine, plain.coarse], rtol=1e-9)


def test_shape_and_field_take_different_normals(tmp_path, monkeypatch):
    simulation, taken = (
        worker(make_plan(tmp_path, **PLATE | {"sampler": HOLE | {"field": FIELDS["spde"]}})),
        [],
    )
    normals = kernels.normals
    monkeypatch.setattr(kernels, "normals", lambda *place: taken.append(normals(*place)) or taken[-1])
    simulation.sample(1, 0, 8)
    assert [level_values.shape[1] > 1 for level_values in taken] == [False, True]
    assert not np.isin(*taken).any()


def samples(group, paths):
    batches = [
        group.run(lambda path=path: worker(load_plan(path), 1, group).sample(1, 6, 3)) for path in paths
    ]
    return [[batch.fine, batch.coarse, batch.maps and batch.maps.correction.table] for batch in batches]


def test_a_group_gives_the_serial_samples_with_a_field_too(tmp_path):
    paths = [
        write_config(tmp_path, f"{name}.yaml", **PLATE | {"sampler": HOLE | {"field": field}})
        for name, field in FIELDS.items()
    ]
    thin = {"mesh": {"box": {"size": [1, 1], "cells": [2, 8]}}, "quantities": {"p": {"kind": "field"}}}
    paths.append(write_config(tmp_path, **PLATE | thin | {"sampler": HOLE | {"field": FIELDS["mixed"]}}))
    for shared, alone in zip(on_ranks(3, tmp_path, samples, paths)[0], samples(SERIAL, paths), strict=True):
        for ours, theirs in zip(shared, alone, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize(
    ("quantity", "cause"),
    [
        ({"kind": "point", "at": [0.5, 0.795]}, "outside"),
        ({"kind": "point", "at": [0.9, 0.5], "transform": "log"}, "no logarithm"),
    ],
)
def test_a_sample_with_no_answer_is_named_with_its_parameters(tmp_path, quantity, cause):
    model = PLATE["model"] | {"dirichlet": {"xmin": "0.295 - R", "xmax": "0.295 - R"}}
    sections = {"mesh": box("quadrilateral", 32), "model": model, "quantities": {"q": quantity}}
    simulation = worker(make_plan(tmp_path, **PLATE | sections), 0)
    with pytest.raises(RunError, match=rf"sample \d+ of level 0 failed: .*{cause}") as caught:
        simulation.sample(0, 3, 200)
    radii = shapes(simulation, 0, 26)[:, 0]
    radius = radii[int(str(caught.value).split()[1])]
    assert radius > 0.295
    assert f"R = {radius}" in str(caught.value)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"sampler": HOLE | {"field": FIELDS["spde"] | {"range": [1, 1, 1]}}}, "sampler.field.range: has 3"),
        ({"sampler": HOLE | {"field": FIELDS["mixed"] | {"domain": "mesh"}}}, "sampler.field.domain: "),
        ({"sampler": FIELDS["spde"]}, "sampler.kind: .*embedded needs a sampler that gives a shape"),
        ({"model": FLOW_CELL["model"]}, "model.kind: .* It works with model.kind embedded"),
        ({"levels": {"kind": "degree"}}, "levels.kind: .*higher degrees, unlike embedded"),
        (
            {"levels": {"kind": "agglomerate"}},
            "levels.kind: .*unlike embedded. It works with levels.kind refine or meshes",
        ),
    ],
)
def test_refusals(tmp_path, sections, message):
    with pytest.raises(InputError, match=rf"case.yaml, line \d+: {message}"):
        make_plan(tmp_path, **PLATE | sections)


def test_the_commands_run_it_and_draw_the_cut_domain(tmp_path):
    parameters = {"R": RADIUS, "c": RADIUS}
    sampler = HOLE | {
        "parameters": parameters,
        "level_set": "-circle(0.5, 0.3 + c, R)",
        "field": FIELDS["spde"],
    }
    config = write_config(tmp_path, **PLATE | {"sampler": sampler})
    mlmc(tmp_path, "run", config, "-n", 2, "--set", "parallel.group_size=[1, 2]")
    found = report(tmp_path / "case.h5")
    assert [(level["ranks"], level["solver"]) for level in found["levels"]] == [
        (1, "cholesky"),
        (2, "boomeramg"),
    ]
    assert abs(found["quantities"]["rim"]["mean"] - 0.5) < 4 * found["quantities"]["rim"]["standard_error"]
    assert len(meshio.read(tmp_path / "case-fields.vtu").points) == 17**2

    in_process(tmp_path, "sample", config)
    drawn = meshio.read(tmp_path / "case-samples/level-1-sample-0.vtu")
    edges = np.diff(drawn.points[drawn.cells[0].data, :2], axis=1)
    plan = load_plan(config)
    radius = shapes(worker(plan), 1, 1)[0, 0]
    assert np.abs(np.linalg.det(edges)).sum() / 2 == pytest.approx(1 - np.pi * radius**2, abs=0.005)

    for other in (
        {"parameters": dict(reversed(parameters.items()))},
        {"field": FIELDS["spde"] | {"kind": "mixed_spde"}},
    ):
        with pytest.raises(InputError, match="different config"):
            check_output(
                make_plan(tmp_path, **PLATE | {"sampler": sampler | other}), tmp_path / "case.h5", False
            )

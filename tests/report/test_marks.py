"""Named places, from the config and its files to the maps."""

import io
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from mlmcuq.report.figures import maps, marks
from mlmcuq.store.landmarks import read_landmarks, write_landmarks
from mlmcuq.study.picture import picture_of
from tests.support import make_plan

EAST, NORTH, ODD = 512_000, 5_403_000, "_$a<b>"


def run_of(plan):
    """With the landmarks as a file gives them back."""
    with h5py.File(io.BytesIO(), "w") as file:
        write_landmarks(file, plan.hierarchy.landmarks)
        result = SimpleNamespace(
            landmarks=read_landmarks(file), picture=picture_of(plan.hierarchy), inference={}
        )
    result.names = plan.names
    return SimpleNamespace(result=result, summary={}, solution="head", coefficient="k")


def test_a_plan_names_what_the_config_and_its_files_name(tmp_path):
    (tmp_path / "wells.csv").write_text(f"name,x,y,rate\n{ODD},{EAST + 700},{NORTH + 300},-5\n")
    (tmp_path / "k.csv").write_text(f"name,x,y,k\nBH1 (old),{EAST + 200},{NORTH + 600},2\n")
    plan = make_plan(
        tmp_path,
        mesh={"box": {"origin": [EAST, NORTH], "size": [1200, 800], "cells": [6, 4]}},
        levels={"count": 1},
        sampler={"kind": "spde", "smoothness": 1, "variance": 1, "range": 400, "measured": {"file": "k.csv"}},
        model={
            "kind": "diffusion",
            "storage": 0.1,
            "dirichlet": {"xmin": 9},
            "rivers": {"ymax": {"head": 5, "conductance": 1}},
            "wells": {"file": "wells.csv"},
        },
        quantities={"farm": {"kind": "drawdown", "at": [EAST + 705, NORTH + 300], "time": [1, 2]}},
    )
    axes = maps.realisation(run_of(plan))[1].figure().axes[0]
    places = {text.get_text(): np.subtract(text.xy, [EAST, NORTH]).tolist() for text in axes.texts}
    assert places.pop("xmin (fixed head)")[0] == 0
    assert places.pop("ymax (river)")[1] == 800
    assert places == {ODD: [700, 300], "BH1 (old)": [200, 600], "farm": [705, 300]}
    axes.figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent() for text in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_a_vertical_section_passes_through_the_well_and_shows_its_screen(tmp_path, cell):
    wells = {"near": {"at": [130, 70], "screen": [2, 6], "rate": 0}, "far": {"at": [130, 250], "rate": 0}}
    plan = make_plan(
        tmp_path,
        mesh={"box": {"size": [400, 300, 10], "cells": [4, 3, 2], "cell": cell}},
        levels={"count": 1},
        sampler={"kind": "constant"},
        model={"kind": "diffusion", "dirichlet": {"xmin": 1, "xmax": 0}, "wells": wells},
    )
    run = run_of(plan)
    in_plan, upright = (
        {mark.name: mark.pieces for mark in marks.on_plane(run, picture)}
        for picture in (run.result.picture, run.result.picture.vertical)
    )
    assert set(in_plan) - set(upright) == {"far"}
    assert upright["near"].tolist() == [[[130, 2], [130, 6]]]
    assert (upright["xmax"][..., 0] == 400).all()
    assert np.ptp(upright["xmax"][..., 1], axis=1).sum() == pytest.approx(10)
    section = maps.realisation(run)[1]
    assert "A vertical section, at y = 70. Heights are stretched 13 times." in section.caption
    heads = section.figure().axes[0].images[0].get_array()
    assert np.abs(heads - np.linspace(1, 0, heads.shape[1])).max() < 0.002

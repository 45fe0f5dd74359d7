import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from mlmcuq.cli.coefficient import draw
from mlmcuq.config.errors import InputError
from tests.support import box, in_process, make_plan, write_config

MODEL = {"kind": "darcy", "dirichlet": {"xmin": 1}}


def centres_of_the_extremes(path):
    """Where the lowest and the highest value are drawn, as (row, column) in pixels from the top left."""
    pixels = imread(path)
    colours = matplotlib.colormaps["viridis"]([0.0, 1.0])
    return [np.median(np.argwhere(np.abs(pixels - colour).max(axis=2) < 0.004), axis=0) for colour in colours]


def test_check_names_the_columns_and_draws_north_up(tmp_path):
    rows = "n,402030,5710030,100\nn,402010,5710030,10\ns,402030,5710010,10\ns,402010,5710010,1\n"
    (tmp_path / "k.csv").write_text("zone,Easting,Northing,K $\n" + rows)
    mesh = {"box": {"size": [40, 40], "cells": [2, 2], "origin": [402000, 5710000]}}
    path = write_config(
        tmp_path, mesh=mesh, model=MODEL | {"coefficient": {"file": "k.csv"}}, sampler={"kind": "constant"}
    )
    said = " ".join(in_process(tmp_path, "check", path, "--plot", tmp_path / "k.png", "-n", 1).stdout.split())
    assert "'Easting' as x, 'Northing' as y, 'K $' as k. Columns passed over: 'zone'." in said
    assert "Note" not in said
    south_west, north_east = centres_of_the_extremes(tmp_path / "k.png")
    assert north_east[0] + 200 < south_west[0]
    assert north_east[1] > south_west[1] + 200


def test_sections_are_drawn_with_the_top_up(tmp_path):
    (tmp_path / "k.data").write_text("DIMENS\n1 1 3 /\nDZ\n0.3 0.5 0.2 /\nPERMX\n100 10 1 /")
    model = MODEL | {"coefficient": {"file": "k.data", "z": "down"}}
    draw(make_plan(tmp_path, mesh=box("hexahedron"), model=model), tmp_path / "k.png")
    bottom, top = centres_of_the_extremes(tmp_path / "k.png")
    assert top[0] + 100 < bottom[0]


def test_the_picture_replaces_no_input(tmp_path):
    (tmp_path / "k.data").write_text("INCLUDE\nk.png /")
    (tmp_path / "k.png").write_text("PERMX\n1 /")
    (tmp_path / "link.png").symlink_to("case.yaml")
    plan = make_plan(tmp_path, model=MODEL | {"coefficient": {"file": "k.data", "cells": [1, 1]}})
    for name, cause in (("k.png", "an input"), ("link.png", "an input"), ("case.h5", r"end in \.png")):
        with pytest.raises(InputError, match=cause):
            draw(plan, tmp_path / name)
    assert (tmp_path / "k.png").read_text() == "PERMX\n1 /"
    with pytest.raises(InputError, match="has none"):
        draw(make_plan(tmp_path), tmp_path / "new.png")

"""The tutorial's commands run, and print what it shows."""

import re
import shlex
import shutil
from contextlib import chdir

import pytest

from mlmcuq.meshes.files import read_mesh
from tests.docs.commands import mlmc_here
from tests.support import ROOT, on_ranks

BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/guides/tutorial.md").read_text(), re.S)
ROW = re.compile(r"^ (\w+(?: > \d+)?) +([\d.]+)%? +([\d.]+)\b(?!\S* to )", re.M)
"""A table's name, value and ±."""


def follow(group, folder):
    """Each command's exit status; and each output that is shown, with that of the commands before it."""
    statuses, outputs, printed = [], [], ""
    with chdir(folder):
        for language, text in BLOCKS:
            if language == "yaml":
                (folder / "dam.yaml").write_text(text)
            elif language == "text":
                outputs.append((text, printed))
            elif language == "sh" and not text.startswith("gmsh"):
                ends = [mlmc_here(*shlex.split(line.removeprefix("mlmc "))) for line in text.splitlines()]
                statuses += [status for status, _ in ends]
                printed = "".join(output for _, output in ends)
    return statuses, outputs


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    shutil.copy(ROOT / "docs/guides/dam.msh", folder)
    return folder, *on_ranks(1, folder, follow, folder)[0]


def test_only_the_first_run_stops_short(followed):
    folder, statuses, _ = followed
    assert statuses == [0, 0, 3, 0, 0, 0, 0]
    assert len(list(folder.glob("dam-samples/*.vtu"))) == 2
    assert "Risk that it is above 40" in (folder / "dam.html").read_text()


def test_the_output_has_the_words_shown_and_the_values_within_their_errors(followed):
    outputs = followed[2]
    assert [shown for shown, printed in outputs if words(shown) not in words(printed)] == []
    rows = [(*row, printed) for shown, printed in outputs for row in ROW.findall(shown)]
    assert len(rows) == 3
    for name, value, margin, printed in rows:
        found = next(float(row[1]) for row in ROW.findall(printed) if row[0] == name)
        assert found == pytest.approx(float(value), abs=float(margin))


def words(text):
    return " ".join(re.findall(r"[A-Za-z]{2,}", text))


def test_the_copy_of_the_mesh_has_the_geometrys_points_and_groups():
    geometry, mesh = dict(BLOCKS)["geo"], read_mesh(ROOT / "docs/guides/dam.msh")
    corners = re.findall(r"Point\(\d+\) = \{(-?\d+), (-?\d+)", geometry)
    assert len(corners) == 8
    assert all([float(x), float(y)] in mesh.points.tolist() for x, y in corners)
    assert set(re.findall(r'"(\w+)"', geometry)) <= {*mesh.boundaries, *mesh.regions}

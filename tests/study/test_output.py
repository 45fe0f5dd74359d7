"""No input is written over, and no advice loses good samples."""

import re
import shlex

import h5py
import meshio
import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.moments import Statistics
from mlmcuq.store.result import LevelResult
from mlmcuq.study.output import check_output
from mlmcuq.study.plan import load_plan
from tests.store.test_store import reopen, started
from tests.support import FLOW_CELL, box, distorted, make_plan, mesh_section


def xdmf(folder, name, cells=3):
    """A mesh whose points are in NAME.h5."""
    meshio.read(folder / mesh_section(folder, distorted("triangle", cells))["file"]).write(
        folder / f"{name}.xdmf"
    )
    return {"file": f"{name}.xdmf"}


def test_a_changed_companion_refuses_a_resume(tmp_path):
    mesh = xdmf(tmp_path, "dam")
    started(tmp_path, mesh=mesh).close()
    reopen(tmp_path, mesh=mesh).close()
    with h5py.File(tmp_path / "dam.h5", "r+") as file:
        file["data0"][...] = file["data0"][()] * np.array([1, 2, 1])
    with pytest.raises(InputError, match=r"dam\.h5 was SHA-256"):
        reopen(tmp_path, mesh=mesh)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["coarse", "fine"])
def test_a_companion_is_never_the_output(tmp_path, overwrite, name):
    levels = {"kind": "meshes", "finer": [xdmf(tmp_path, "fine", 6)]}
    plan = make_plan(
        tmp_path, mesh=xdmf(tmp_path, "coarse"), levels=levels, estimator={"kind": "mc", "samples": [8]}
    )
    with pytest.raises(InputError, match=r"would replace an input file\. Choose another with -o\.$"):
        check_output(plan, tmp_path / f"{name}.h5", overwrite)


def test_the_fields_never_replace_the_mesh(tmp_path):
    (tmp_path / mesh_section(tmp_path, distorted("triangle"))["file"]).rename(tmp_path / "r-fields.vtu")
    plan = make_plan(tmp_path, mesh={"file": "r-fields.vtu"}, quantities={"head": {"kind": "field"}})
    with pytest.raises(InputError, match=r"r-fields\.vtu: the output would replace an input"):
        check_output(plan, tmp_path / "r.h5", overwrite=True)


COARSE = {"mesh": box("triangle", 2), "sampler": FLOW_CELL["sampler"] | {"range": 0.2}}


@pytest.mark.parametrize(
    ("earlier", "now", "setting"),
    [
        ({"levels": {"max": 6}}, {"levels": {"max": 3}}, "levels.max=6"),
        ({}, {"levels": {"count": 2}, "estimator": {"rmse": 0.5}}, "levels.count=null"),
        (COARSE | {"levels": {"max": 6}}, COARSE | {"levels": {"max": 3}}, "levels.max=6"),
        (
            {"estimator": {"samples": [24, 8, 8, 8]}},
            {"estimator": {"samples": [4] * 4}},
            "estimator.samples=[24, 8, 8, 8]",
        ),
    ],
    ids=["fewer levels", "fixed levels", "another level 0", "fewer samples"],
)
def test_the_setting_that_keeps_the_samples_is_named(tmp_path, earlier, now, setting):
    store = started(tmp_path, **earlier)
    for _ in range(3):
        store.add_level(LevelResult(1, 1, 1, Statistics.empty(1)))
    store.save()
    store.close()
    with pytest.raises(InputError) as caught:
        reopen(tmp_path, **now)
    assert "--overwrite" not in str(caught.value)
    assert shlex.split(re.search(r"add (.*)\. Or", str(caught.value))[1]) == ["--set", setting]
    check_output(load_plan(tmp_path / "case.yaml", [setting]), tmp_path / "r.h5", overwrite=False)


def test_no_setting_is_named_that_would_not_help(tmp_path):
    started(tmp_path, levels={"max": 6}).close()
    with pytest.raises(InputError, match=r"seed was 1 .* --overwrite"):
        reopen(tmp_path, levels={"max": 3}, seed=2)

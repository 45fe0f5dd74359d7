import h5py
import numpy as np
import pytest

from tests.report.pages import axes, gallery, report
from tests.support import in_process, write_config

TIMES = [0.01, 0.1, 1.0]


def test_a_list_of_times_is_drawn_as_a_band(tmp_path):
    model = {"kind": "diffusion", "storage": 1, "initial": 0, "dirichlet": {"xmin": 1}}
    quantities = {"a@b": {"kind": "mean", "time": TIMES[::-1]}, "other@1": {"kind": "mean"}}
    config = write_config(tmp_path, model=model, quantities=quantities, estimator={"samples": 4000})
    in_process(tmp_path, "run", config, "-n", 1)
    result = tmp_path / "case.h5"
    with h5py.File(result) as file:
        samples = file["levels/0/fine"][:, :3]
    bands = gallery(result).bands
    drawn = axes(bands, "a@b")
    assert len(bands) == 1
    assert drawn.get_xscale() == "log"
    assert list(drawn.lines[0].get_xdata()) == TIMES
    assert list(drawn.lines[0].get_ydata()) == pytest.approx(np.median(samples, axis=0), rel=0.01)
    outline = drawn.collections[0].get_paths()[0].vertices
    for time, column in zip(TIMES, samples.T, strict=True):
        edges = np.unique(outline[outline[:, 0] == time, 1])
        assert (column[:, None] < edges).mean(axis=0) == pytest.approx([0.05, 0.95], abs=0.01)
    assert "The band holds" in report(result, "--format", "html", "--quantity", "other@1")
    assert drawn.get_xlabel() == "time"
    in_process(tmp_path, "run", config, "-n", 1, "--set", "time_unit=days")  # which changes no sample
    assert axes(gallery(result).bands, "a@b").get_xlabel() == "time [days]"
    assert "at time 1 days" in report(result, "--format", "html")

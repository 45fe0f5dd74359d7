import meshio
import numpy as np
import pytest

from mlmcuq.store import journal
from tests.support import (
    FLOW_CELL,
    MPIEXEC,
    box,
    in_process,
    make_plan,
    mlmc,
    report,
    simulation_of,
    write_config,
)

NAME = 'p <&"é>'
MIXED = {
    "sampler": FLOW_CELL["sampler"] | {"kind": "mixed_spde"},
    "model": FLOW_CELL["model"] | {"kind": "darcy"},
}


@pytest.mark.parametrize(
    "sections",
    [{"levels": {"kind": "meshes", "finer": [box("triangle", 9), box("triangle", 20)]}}, MIXED],
    ids=["diffusion", "darcy"],
)
def test_a_field_agrees_with_a_point_meets_its_tolerance_and_resumes(tmp_path, sections):
    quantities = {NAME: {"kind": "field"}, "centre": {"kind": "point", "at": [0.5, 0.5]}}
    config = write_config(tmp_path, quantities=quantities, **sections)
    in_process(tmp_path, "run", config, "-n", 1)
    mlmc(tmp_path, "run", config, "-n", 2, "--set", "estimator.rmse=0.002")
    found = report(tmp_path / "case.h5")["quantities"]
    field, centre = found[NAME], found["centre"]
    assert field["standard_error"] <= 0.002
    assert field["quantiles"]["50%"] is None

    picture = meshio.read(tmp_path / "case-fields.vtu")
    mean, variance, error = (
        picture.point_data[f"{NAME}_{part}"] for part in ("mean", "variance", "standard_error")
    )
    middle = np.linalg.norm(picture.points - [0.5, 0.5, 0], axis=1).argmin()
    assert mean[middle] == pytest.approx(0.5, abs=4 * error[middle])  # by symmetry
    assert variance[middle] == pytest.approx(centre["variance"], rel=0.05)
    assert np.sqrt(np.mean(mean**2)) == pytest.approx(field["mean"], rel=0.03)
    assert np.mean(variance) == pytest.approx(field["variance"], rel=0.1)


def test_field_moments_survive_the_journal(tmp_path):
    plan = make_plan(tmp_path, quantities={"p": {"kind": "field"}})
    simulation = simulation_of(plan)
    batch = simulation.sample(1, 3, 18)
    file = journal.Journal(tmp_path / "r.h5")
    file.append("0" * 32, batch)
    (read,) = file.batches("0" * 32)
    assert read.maps.count == 18
    assert np.array_equal(read.maps.correction.table, batch.maps.correction.table)
    assert np.array_equal(read.maps.coarse.table, batch.maps.coarse.table)


@pytest.mark.parametrize("sections", [{}, MIXED], ids=["diffusion", "darcy"])
def test_sample_shows_one_realisation_on_each_level(tmp_path, sections):
    config = write_config(tmp_path, mesh=box("quadrilateral", 8), **sections)
    assert len(in_process(tmp_path, "sample", config, "--samples", 2).stdout.split()) == 6
    coarse, fine, other = (
        meshio.read(tmp_path / f"case-samples/level-{name}.vtu")
        for name in ("1-sample-0", "2-sample-0", "2-sample-1")
    )
    theta, parents = fine.cell_data["theta"][0], np.repeat(coarse.cell_data["theta"][0], 4)
    assert np.corrcoef(theta, parents)[0, 1] > 0.9 > np.corrcoef(theta, other.cell_data["theta"][0])[0, 1]
    assert fine.cell_data["coefficient"][0] == pytest.approx(np.exp(theta))
    pressure = fine.cell_data["pressure"][0] if sections else fine.point_data["pressure"]
    assert -1e-9 < pressure.min() < 0.05 < 0.95 < pressure.max() < 1 + 1e-9

    # As much water crosses each column of cells.
    columns = (32 * fine.points[fine.cells[0].data, 0].mean(axis=1)).astype(int)
    crossing = np.bincount(columns, fine.cell_data["velocity"][0][:, 0])
    assert crossing.min() > 0
    assert crossing == pytest.approx(crossing[0], rel=1e-8)
    assert "--overwrite" in in_process(tmp_path, "sample", config, status=2).stderr


def test_diagnose_checks_the_mixed_sampler_too(tmp_path):
    config = write_config(tmp_path, mesh=box("quadrilateral", 8), **MIXED)
    shown = in_process(tmp_path, "diagnose", config, "--levels", 3, "--samples", 2000, "-n", 1).stdout
    assert (shown.count(" yes"), shown.count(" NO")) == (5, 0)


def test_under_a_launcher_one_rank_writes_and_none_is_left_waiting(tmp_path):
    done = mlmc(tmp_path, "sample", write_config(tmp_path), **MPIEXEC)
    assert sorted(done.stdout.split()) == [f"case-samples/level-{level}-sample-0.vtu" for level in range(3)]

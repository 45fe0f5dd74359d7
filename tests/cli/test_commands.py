import json

import pytest
from click.testing import CliRunner

from mlmcuq.cli.new import new
from mlmcuq.report import diagnosis, terminal
from tests.support import FLOW_CELL, ROOT, box, in_process, mlmc, report, write_config


def test_new_lists_each_example_once_by_job_with_the_papers_last(tmp_path):
    """A new example needs a place in `JOBS`."""
    shown = mlmc(tmp_path, "new").stdout
    listed = [line.split()[0] for line in shown.splitlines() if line.startswith("  ")]
    assert sorted(listed) == sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))
    jobs, papers = shown.split("Reproductions of papers:")
    assert "A well field beside a river" in jobs
    assert "Croci" in papers
    assert "Croci" not in jobs


def test_new_writes_an_example_that_checks_and_runs(tmp_path):
    in_process(tmp_path, "new", "aquifer")
    shown = in_process(tmp_path, "check", "aquifer.yaml").stdout
    assert all(part in shown for part in ("river", "silt", "κ = 0.004041 × 0.006285", "5,824", " MB"))
    assert "outflow" in mlmc(tmp_path, "run", "aquifer.yaml").stdout
    assert report(tmp_path / "aquifer.h5")["status"] == "converged"


def test_new_writes_a_modflow_models_folder_beside_the_config(tmp_path):
    done = CliRunner().invoke(new, ["valley", "-o", str(tmp_path / "mine.yaml")])
    assert f"mine.yaml and {tmp_path}/valley/." in done.output
    written, shipped = (
        {path.name: path.read_bytes() for path in (folder / "valley").iterdir()}
        for folder in (tmp_path, ROOT / "configs")
    )
    assert "mfsim.nam" in written
    assert written == shipped


def test_new_replaces_nothing(tmp_path):
    (tmp_path / "aquifer.msh").write_text("mine")
    assert "exists already" in in_process(tmp_path, "new", "aquifer", status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert "Did you mean 'aquifer'" in in_process(tmp_path, "new", "aquifier", status=2).stderr


@pytest.fixture(scope="module")
def diagnosed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("diagnose")
    config = write_config(
        folder,
        mesh=box("triangle", 8),
        sampler=FLOW_CELL["sampler"] | {"smoothness": 3, "range": [0.5, 0.8], "mean": 3},
    )
    options = ["--levels", 4, "--samples", 4000, "--format", "json", "-n", 2]
    return json.loads(mlmc(folder, "diagnose", config, *options).stdout)


def test_diagnose_finds_the_theorys_rates(diagnosed):
    found = diagnosed
    assert list(found["checks"].values()) == [True] * 5
    assert found["field"]["field: covariance at Δy = 0.8"]["exact"] == pytest.approx(0.13818, abs=1e-5)
    assert found["quantities"]["field: mean square"]["rates"]["alpha"] == pytest.approx(2, abs=0.3)
    assert found["quantities"]["outflow"]["rates"]["beta"] > 2.5
    assert [row["level"] for row in found["cost"]["outflow"]] == [1, 2, 3]


@pytest.mark.parametrize(
    ("probes", "check"),
    [(slice(0, 1), "the field's norm converges to σ²"), (slice(1, None), "the covariance is Matérn's")],
)
def test_and_would_see_a_wrong_field(diagnosed, probes, check):
    found = diagnosed
    exact = {name: probe["exact"] for name, probe in found["field"].items()}
    wrong = exact | {name: 1.15 * exact[name] for name in list(exact)[probes]}
    assert [name for name, holds in diagnosis.diagnose(found, wrong)["checks"].items() if not holds] == [
        check
    ]


def test_a_gaussian_variogram_is_not_called_materns(diagnosed):
    gaussian = diagnosed | {"sampler": diagnosed["sampler"] | {"variogram": "gaussian"}}
    exact = {name: probe["exact"] for name, probe in diagnosed["field"].items()}
    shown = terminal.render(diagnosis.document(diagnosis.diagnose(gaussian, exact)), 80)
    assert (shown.count("Matérn"), shown.count("Gauss's")) == (0, 2)


def test_diagnose_prints_tables_and_leaves_no_file(tmp_path):
    shown = in_process(
        tmp_path, "diagnose", write_config(tmp_path), "--levels", 3, "--samples", 64, "-n", 1
    ).stdout
    assert all(part in shown for part in ("Matérn's formula", "Rates per level", "plain MC", "telescoping"))
    assert max(map(len, shown.splitlines())) <= 80
    assert [path.name for path in tmp_path.iterdir()] == ["case.yaml"]

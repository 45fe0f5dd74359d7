"""A scaling study's script, run in bash, and then each job that it submits."""

import os
import shutil

import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.slurm.resources import Size
from mlmcuq.slurm.scaling import series
from mlmcuq.study.plan import load_plan
from tests.support import ROOT, box

AWKWARD = "a b'c\"d $HOME `id` %j #e\nEND_OF_JOB"
SAMPLES = {"estimator": {"kind": "mlmc", "samples": [100, 10]}}


def run_job(shell, number):
    call = shell.calls("sbatch")[number - 1]
    return shell((shell.folder / f"job-{number}").read_bytes(), *call[call.index("/dev/stdin") + 1 :])


def plans(shell, tmp_path):
    """What each job of the study would run."""
    for number in range(1, len(shell.calls("sbatch"))):
        run_job(shell, number)
    settings = ([word[6:] for word in call if word.startswith("--set=")] for call in shell.calls("srun"))
    return [load_plan(tmp_path / "case.yaml", changes) for changes in settings]


def test_a_study_submits_each_size_and_then_the_report(script, shell, tmp_path):
    folder = tmp_path / AWKWARD
    options = ["--scaling", "strong", "-N", "2,1", "--ranks-per-node", 8, "-A", "rocks", "--result", folder]
    assert shell(script(*options, "--set", "seed=5")).returncode == 0
    first, second, last = shell.calls("sbatch")
    results = [f"{folder}/ranks-{ranks}.h5" for ranks in (8, 16)]
    assert (first[1:3], second[1:3]) == (["--nodes=1", "--ntasks=8"], ["--nodes=2", "--ntasks=16"])
    assert f"--output={str(folder).replace('%', '%%')}/ranks-8.log" in first
    assert last[-5:] == ["--dependency=afterany:1:2", "/dev/stdin", f"{folder}/report.txt", *results]
    assert all("\n#SBATCH --account=rocks\n" in path.read_text() for path in shell.folder.glob("job-*"))
    assert [plan.config.seed for plan in plans(shell, tmp_path)] == [5, 5]
    assert [call[-2] for call in shell.calls("srun")] == [f"--output={result}" for result in results]

    (folder / "ranks-8.h5").touch()
    earlier = len(shell.calls("mlmc"))  # each run's job has read its own result
    done = shell((shell.folder / "job-3").read_bytes(), *last[-3:], STATUS="finished")
    assert shell.calls("mlmc")[earlier:] == [["report", f"--output={folder}/report.txt", results[0]]]
    assert (done.returncode, "ranks-16.h5 is missing" in done.stderr) == (1, True)


def test_a_finished_run_is_not_timed_again(script, shell, tmp_path):
    text = script("--scaling", "strong", "-n", "1,2")
    (tmp_path / "case-strong").mkdir()
    shutil.copy(ROOT / "tests/report/format-1.h5", tmp_path / "case-strong/ranks-1.h5")
    assert "ranks-1.h5 is done" in shell(text, PYTHONPATH=os.environ.get("PYTHONPATH", "")).stdout
    run, report = shell.calls("sbatch")
    assert ("--ntasks=2" in run, "--dependency=afterany:1" in report, report[-2][-10:]) == (
        1,
        1,
        "ranks-1.h5",
    )


@pytest.mark.parametrize(
    ("key", "given", "wanted"),
    [
        ("samples", [100, 10], [400, 40]),
        ("rmse", 2e-5, 1e-5),
        ("relative_rmse", {"outflow": 0.1}, {"outflow": 0.05}),
        ("budget", 60, 60),
    ],
)
def test_a_weak_study_takes_samples_in_step_with_the_ranks(script, shell, tmp_path, key, given, wanted):
    shell(
        script("--scaling", "weak", "-n", "2,8", levels={"count": 2}, estimator={"kind": "mlmc", key: given})
    )
    assert [getattr(plan.config.estimator, key) for plan in plans(shell, tmp_path)] == [given, wanted]


@pytest.mark.parametrize(
    ("sections", "ranks", "groups"),
    [
        ({"mesh": box("triangle") | {"refine": 1}}, "2,8", [[2], [8]]),
        ({"mesh": box("hexahedron"), "parallel": {"group_size": [1, 2]}}, "2,16", [[1, 2], [8, 16]]),
        ({"levels": {"kind": "meshes", "finer": [box("triangle", 7)]}}, "1,16", [[1], [16]]),
    ],
)
def test_a_weak_study_of_meshes_keeps_each_ranks_cells(script, shell, tmp_path, sections, ranks, groups):
    shell(script("--scaling", "weak-mesh", "-n", ranks, **SAMPLES, **sections))
    found = plans(shell, tmp_path)
    assert [plan.config.parallel.group_size for plan in found] == groups
    small, large = (
        [level.cells / int(count) for level in plan.hierarchy.levels]
        for plan, count in zip(found, ranks.split(","), strict=True)
    )
    assert small == large


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("strong -n 4", "two or more"),
        ("strong -n 2,2,4", "different sizes"),
        ("strong -N 1,2", "--ranks-per-node"),
        ("strong -N 1,2 -n 2,4", "not to both"),
        ("strong -n 1,2 --set estimator.budget=1h", "fixes the time"),
        ("strong -n 1,2 --result case.yaml", "need a folder"),
        ("strong -n 1,2 --log x", "beside their results"),
        ("weak -n 1,2", "levels.count"),
        ("weak-mesh -n 3,6 --set levels.count=2", "Use 3,12,48"),
    ],
)
def test_what_is_no_study_is_refused(script, options, message):
    with pytest.raises(InputError, match=message):
        script("--scaling", *options.split())


def test_a_model_with_its_own_grid_has_no_mesh_to_refine():
    pytest.importorskip("flopy")
    plan = load_plan(ROOT / "configs/valley.yaml", ["levels.max=null", "levels.count=2"])
    with pytest.raises(InputError, match="modflow has none"):
        series("weak-mesh", plan, [Size(ranks=1), Size(ranks=4)])

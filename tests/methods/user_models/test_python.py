"""Models of kind python, through the commands."""

import json
import math
import re

import numpy as np
import pytest
from scipy.stats import norm

from mlmcuq import kernels
from mlmcuq.arrays import as_rows
from mlmcuq.parallel import scheduler
from mlmcuq.study.plan import load_plan
from tests.support import mlmc

BLACK_SCHOLES = 100 * norm.cdf(0.35) - 100 * math.exp(-0.05) * norm.cdf(0.15)
# On level l the mean of `a` is 1 + 2^(−rate l), and that of `b` is 1.
TOY = """
import numpy as np

class Toy:
    def __init__(self, rate=1):
        self.rate = rate

    def noise_size(self, level):
        return 2

    def half(self, level, noise):
        return {"a": 1 + noise[:, 0] + (1 + noise[:, 1]) / 2 ** (self.rate * level), "b": noise[:, 0] ** 2}

    def sample(self, level, noise):
        fine, coarse = self.half(level, noise), self.half(level - 1, noise) if level else None
        pass  # change
        return fine, coarse
"""
RARE = "level == 1 and (noise[:, 0] > 3).any()"


def toy(user, change="pass", extra="", **sections):
    user.write("toy.py", TOY.replace("pass  # change", change) + extra)
    model = {"kind": "python", "object": "toy.py:Toy"}
    user.config(**{"seed": 3, "model": model, "estimator": {"samples": [4000, 4000, 100]}} | sections)


def first_rare_sample():
    return int((as_rows(kernels.normals(3, 1, 0, 500, 2))[:, 0] > 3).argmax())


def counts(report):
    return [level["samples"] for level in report["levels"]]


def test_the_example_gives_black_and_scholes_price_at_milsteins_rates(user):
    user.mlmc("new", "option", "-o", "case.yaml")
    assert "price" in user.mlmc("check", "case.yaml").stdout
    found = user.answer()
    price = found["quantities"]["price"]
    assert (found["status"], found["levels"][0]["cells"]) == ("converged", None)
    assert abs(price["mean"] - BLACK_SCHOLES) < 3 * price["rmse"] <= 0.03
    assert price["rates"]["alpha"] == pytest.approx(1, abs=0.2)
    assert price["rates"]["beta"] == pytest.approx(2, abs=0.25)
    for style in ("table", "csv", "latex", "html"):
        assert "price" in user.mlmc("report", "case.h5", "--format", style).stdout


def test_ranks_change_nothing_and_firedrake_is_not_needed(user):
    toy(user, extra="import sys\nassert 'firedrake' not in sys.modules or 'pytest' in sys.modules")
    alone = user.answer("estimator.rmse=0.02")
    mlmc(user.folder, "run", "case.yaml", "-n", 2, "-o", "two.h5", "--set", "estimator.rmse=0.02")
    two = user.report("two.h5")
    assert (two["ranks"], counts(two)) == (2, counts(alone))
    assert two["quantities"]["a"]["mean"] == alone["quantities"]["a"]["mean"]
    assert "Strong scaling" in user.mlmc("report", "case.h5", "two.h5").stdout


@pytest.mark.parametrize("rate", [0.5, 1])
def test_with_no_rate_given_the_true_error_is_within_the_tolerance(user, rate):
    toy(user, levels={"max": 16}, estimator={"rmse": {"a": 0.03}})
    squares = []
    for seed in range(4):
        found = user.answer(f"model.options.rate={rate}", f"seed={seed}")
        bias = 2 ** (-rate * (len(found["levels"]) - 1))
        squares.append(bias**2 + found["quantities"]["a"]["standard_error"] ** 2)
    assert np.mean(squares) < 0.03**2


def test_eulers_scheme_needs_no_more_levels_for_its_slowly_falling_variance(user):
    user.mlmc("new", "option", "-o", "case.yaml")
    milstein = (user.folder / "option.py").read_text()
    user.write("option.py", milstein.replace("0.5 * sigma**2", "0").replace("weak_rate = 1", ""))
    found = user.answer("levels.max=8", "estimator.rmse=0.05")
    price = found["quantities"]["price"]
    assert price["rates"]["beta"] == pytest.approx(1, abs=0.3)
    assert abs(price["mean"] - BLACK_SCHOLES) < 3 * price["rmse"] <= 0.15


def test_a_known_rate_spares_levels(user):
    toy(user, levels={"max": 16}, estimator={"rmse": {"a": 0.01}})
    cautious, told = (user.answer("model.options.rate=2", *more) for more in ([], ["model.weak_rate=2"]))
    assert len(told["levels"]) < len(cautious["levels"])
    assert (len(cautious["notes"]), told["notes"]) == (1, [])


@pytest.mark.parametrize(
    ("settings", "mean", "levels"),
    [
        (["estimator.samples=[4001, 9, 1000]"], 1.25, 3),
        (["estimator={kind: mc, rmse: 0.02}", "levels.count=3"], 1.25, 1),
        (["estimator={kind: mlqmc, rmse: 0.005}", "levels.count=4"], 1.125, 4),
        (["estimator={relative_rmse: 0.02, cost: measured}", "levels.count=2"], 1.5, 2),
        (["estimator.budget=0.3s", "levels.count=2"], 1.5, 2),
        (["estimator.budget=1e-6s", "levels.count=2"], 1.5, 2),
    ],
)
def test_every_goal_and_estimator(user, settings, mean, levels):
    toy(user)
    found = user.answer(*settings)
    assert len(found["levels"]) == levels
    for name, exact in (("a", mean), ("b", 1)):
        assert (
            abs(found["quantities"][name]["mean"] - exact) < 5 * found["quantities"][name]["standard_error"]
        )


def test_a_model_may_take_no_noise_and_return_lists_and_truth_values(user):
    user.write(
        "toy.py",
        """
        class Toy:
            def noise_size(self, level): return 0
            def sample(self, level, noise):
                half = lambda level: {"a": [1 + 2.0**-level] * len(noise), "yes": noise.sum(axis=1) == 0}
                return half(level), dict(reversed(half(level - 1).items()))
        """,
    )
    user.config(model={"kind": "python", "object": "toy.py:Toy"}, estimator={"rmse": 0.05})
    found = user.answer()["quantities"]
    assert 0 < found["a"]["mean"] - 1 <= found["a"]["rmse"] * (1 + 1e-9) <= 0.05
    assert (found["yes"]["mean"], found["a"]["standard_error"]) == (1, 0)


@pytest.mark.parametrize(
    ("extra", "settings", "work"),
    [
        ("", [], [1, 2, 4]),
        ("Toy.noise_size = lambda self, level: 2 * 8**level", [], [1, 8, 64]),
        ("Toy.cost = lambda self, level: 10 + 5 * level", [], [1, 1.5, 2]),
        ("Toy.cost = lambda self, level: 1", ["model.cost_rate=2"], [1, 4, 16]),
    ],
)
def test_the_work_model(user, extra, settings, work):
    toy(user, extra=extra)
    plan = load_plan(user.folder / "case.yaml", settings).settled()
    found = np.array(plan.job(1, 1e12).ladder.work)
    assert found / found[0] == pytest.approx(work)


def test_printing_changing_the_noise_and_changing_folder_do_no_harm(user):
    toy(user)
    plain = user.answer()
    (user.folder / "case.h5").unlink()
    (user.folder / "work").mkdir()
    toy(user, "noise[:] = 0; print('chatter'); os.write(1, b'raw')", "import os\nos.chdir('work')")
    done = user.run()
    assert [word in done.stderr and word not in done.stdout for word in ("chatter", "raw")] == [True, True]
    assert user.report()["quantities"]["a"]["mean"] == plain["quantities"]["a"]["mean"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            f"if {RARE}: noise[:] = 0; 1 / 0",
            r"ZeroDivisionError: division by zero\n.*toy.py, line 16, in sample",
        ),
        (f"if {RARE}: raise SystemExit(0)", "SystemExit: 0"),
        (
            "if level == 1: coarse['b'][noise[:, 0] > 3] = np.nan",
            "the coarse value of 'b' is nan, which is not finite",
        ),
        (
            "if level == 1: fine['a'][noise[:, 0] > 3] = 1e200",
            "the fine value of 'a' is 1e.200, which is too large",
        ),
    ],
)
def test_a_failure_names_its_very_sample_and_keeps_what_is_done(user, change, message):
    toy(user, change)
    assert re.search(f"sample {first_rare_sample()} of level 1 failed: {message}", user.run(status=1).stderr)
    found = user.report()
    assert found["status"] == "incomplete"
    assert 32 <= counts(found)[1] <= first_rare_sample()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("fine['a'] = fine['a'][:, None]", r"'a' in fine has the shape \(1, 1\), but must be \(1,\)"),
        ("del coarse['b']", "coarse lacks the quantity 'b'"),
        ("fine['c'] = fine['a']", "fine has 'c', which the first sample had not"),
        ("coarse = None", "coarse must be a dict .* but is None"),
        ("return fine", r"sample must return the pair \(fine, coarse\), but returned a dict"),
        ("fine['a'] = fine['a'] * 1j", "'a' in fine must be real numbers, but is of type complex128"),
        ("fine['a'] = ['1'] * len(noise)", "'a' in fine must be real numbers"),
        ("fine['a'] = np.ma.masked_all(len(noise))", "the fine value of 'a' is nan"),
        ("fine[3] = fine['a']", "fine has the key 3"),
    ],
)
def test_wrong_results_are_named(user, change, message):
    toy(user, f"if level == 1: {change}")
    assert re.search(f"sample 0 of level 1 failed: {message}", user.run(status=1).stderr)


def test_one_number_will_do_for_one_row_but_not_for_more(user, monkeypatch):
    monkeypatch.setattr(scheduler, "BATCH_SECONDS", 1e6)  # however long the first sample takes
    toy(user, "if level == 1: coarse['a'] = 1.0")
    message = r"sample 1 of level 1 failed: 'a' in coarse has the shape \(\)"
    assert re.search(message, user.run(status=1).stderr)


def test_a_mended_model_goes_on_only_if_told_and_if_its_samples_are_as_they_were(user):
    toy(user, f"if {RARE}: 1 / 0")
    user.run(status=1)
    toy(user, "fine['a'] += 0.001")
    assert re.search("toy.py has changed.*model.mended=true", user.run(status=2).stderr)
    assert "in sample 0 of level 0, 'a' was" in user.run("model.mended=true", status=2).stderr
    toy(user)
    assert "seed was 3" in user.run("model.mended=true", "seed=4", status=2).stderr
    assert "Sampling 0/" not in user.run("model.mended=true").stderr
    user.run()
    resumed, whole = user.report(), user.answer()
    assert resumed["quantities"]["a"]["mean"] == whole["quantities"]["a"]["mean"]
    assert ["code changed" in " ".join(found["notes"]) for found in (resumed, whole)] == [True, False]


def test_imported_files_and_data_are_part_of_the_model(user):
    toy(user, "from parts import shift; fine['b'] += shift.SHIFT * (level == 0)")
    user.write("parts/shift.py", "from .base import SHIFT")
    user.write("parts/base.py", "SHIFT = 1")
    user.write("data.txt", "1")
    before = user.answer("model.files=data.txt")["quantities"]["b"]["mean"]
    user.write("data.txt", "2")
    assert "model.files" in user.run("model.files=data.txt", "model.mended=true", status=2).stderr
    user.write("data.txt", "1")
    user.write("parts/base.py", "SHIFT = 2")
    assert "parts/base.py has changed" in user.run("model.files=data.txt", status=2).stderr
    assert user.answer()["quantities"]["b"]["mean"] == pytest.approx(before + 1)
    assert "replace an input" in user.run(options=["-o", "parts/base.py", "--overwrite"], status=2).stderr


def test_a_model_with_few_levels_ends_short_of_the_tolerance(user):
    toy(user, extra="Toy.noise_size = lambda self, level: [2, 2, 2, 2][level]", estimator={"rmse": 0.02})
    user.run(status=3)
    assert "no level 4: IndexError" in user.report()["warnings"][0]


@pytest.mark.parametrize(
    ("extra", "setting", "message"),
    [
        ("", "model.object=toy.py", "model.object: must name a Python file"),
        ("", "model.object=none.py:Toy", "model.object: .*none.py: cannot read"),
        ("", "model.object=toy.py:Toi", "unknown name 'Toi'. Did you mean 'Toy'"),
        ("def f(:", "seed=1", "line 4: model.object: toy.py, line 18: not valid Python"),
        ("#\0", "seed=1", "not valid Python: .*UTF-8"),
        ("import absent_package", "seed=1", "cannot be imported: ModuleNotFoundError"),
        ("del Toy.sample", "seed=1", r"Toy has no method sample\(level, noise\)"),
        ("Toy.noise_size = lambda *_: 2.5", "seed=1", r"noise_size\(0\) must be a whole number"),
        ("Toy.noise_size = lambda *_: -1", "seed=1", r"noise_size\(0\) must be a whole number"),
        ("Toy.noise_size = lambda *_: 10**13", "seed=1", "too large for memory"),
        ("Toy.cost = lambda *_: 0", "seed=1", r"cost\(0\) must be a positive number"),
        ("Toy.weak_rate = 'fast'", "seed=1", "weak_rate must be a number"),
        ("", "model.options.speed=1", "unexpected keyword argument 'speed'"),
        ("", "model.files=[none.txt]", "model.files.0: .*cannot read"),
        ("", "estimator.rmse={aa: 1}", "estimator.rmse.aa: unknown quantity 'aa'. Did you mean 'a'"),
        ("", "distribution.exceed.c=[1]", "distribution.exceed.c: unknown quantity"),
        ("", "model.kind=pyhton", "Did you mean 'python'"),
        ("", "mesh.file=a.msh", "mesh: a model of kind python has its own levels"),
        ("", "levels.kind=degree", "levels.kind: .*unlike python"),
        ("", "parallel.group_size=2", "parallel.group_size: needs .*, unlike python"),
        (
            "",
            "estimator={kind: mlmcmc, rmse: 1, observations: {file: a.csv}}",
            "estimator.observations: .*pressure at points",
        ),
    ],
)
def test_bad_input_is_refused_by_check_and_run(user, extra, setting, message):
    toy(user, extra=extra)
    assert re.search(message, user.mlmc("check", "case.yaml", "--set", setting, status=2).stderr)
    assert re.search(message, user.run(setting, status=2).stderr)
    assert not list(user.folder.glob("case.h5*"))


def test_diagnose_sees_a_coarse_half_that_is_not_the_level_below(user):
    def checks():
        return json.loads(user.mlmc("diagnose", "case.yaml", "-n", 1, "--format", "json").stdout)["checks"]

    toy(user, estimator={"rmse": 0.1})
    assert all(checks().values())
    assert "a by level" in user.mlmc("diagnose", "case.yaml", "-n", 1).stdout
    toy(user, "if level: coarse['a'] += 0.5")
    assert not checks()["the telescoping sum is consistent"]


def test_slurm_and_sample_run_none_of_the_code(user):
    toy(user, extra="open('ran', 'w').close()")
    assert "#SBATCH" in user.mlmc("slurm", "case.yaml").stdout
    assert "ranks-2" in user.mlmc("slurm", "case.yaml", "--scaling", "weak", "-n", "1,2").stdout
    assert (
        "Use weak" in user.mlmc("slurm", "case.yaml", "--scaling", "weak-mesh", "-n", "1,4", status=2).stderr
    )
    assert "has no mesh" in user.mlmc("sample", "case.yaml", status=2).stderr
    assert not (user.folder / "ran").exists()
    user.mlmc("check", "case.yaml")
    assert (user.folder / "ran").exists()


def test_chains_condition_a_black_box_on_one_of_its_quantities(user):
    """a = z₀ is seen through b = z₀ + z₁ / 2, so its posterior is normal."""
    user.write(
        "model.py",
        """
        class Model:
            def noise_size(self, level):
                return 2 + level

            def sample(self, level, noise):
                found = {"a": noise[:, 0], "b": noise[:, 0] + noise[:, 1] / 2}
                return found, found if level else None
        """,
    )
    observations = {"quantities": {"b": {"value": 1.5, "noise_sd": 0.05}}}
    user.config(
        model={"kind": "python", "object": "model.py:Model"},
        levels={"count": 2},
        estimator={
            "kind": "mlmcmc",
            "samples": 2048,
            "burn_in": 16,
            "subchains": 2,
            "observations": observations,
        },
    )
    user.run()
    found = json.loads(user.mlmc("report", "case.h5", "--format", "json").stdout)["quantities"]["a"]
    assert abs(found["mean"] - 1.5 / 1.2525) < 4 * found["standard_error"] < 0.1

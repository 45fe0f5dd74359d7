"""Expressions of other quantities are taken sample by sample, on both halves, with any model."""

import numpy as np
import pytest

import mlmcuq
from mlmcuq.config.errors import InputError, RunError
from tests.support import box, in_process, make_plan, simulation_of, write_config

A, B = {"kind": "point", "at": [0.4, 0.5]}, {"kind": "flux", "boundary": "xmax"}
ENDS = {"dirichlet": {"xmin": 1, "xmax": 0}}
TRANSIENT = {"kind": "diffusion", "storage": 1, "initial": 0, "dirichlet": {"xmin": 1}}
OWN = """
class Model:
    def noise_size(self, level):
        return 1

    def sample(self, level, noise):
        values = {"a": 2 + noise[:, 0], "b": 3 - noise[:, 0]}
        return values, values if level else None
"""


def of(value, **keys):
    return {"kind": "expression", "value": value, **keys}


def columns(plan, level=1):
    simulation = simulation_of(plan)
    batch = simulation.sample(level, 3, 9)
    return dict(zip(simulation.names, np.vstack([batch.fine, batch.coarse]).T, strict=True))


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"mesh": box("quadrilateral", 8), "levels": {"kind": "agglomerate", "count": 2}},
        {
            "sampler": {"kind": "geometry", "level_set": "0.1 - hypot(x - 0.7, y - 0.2)"},
            "model": {"kind": "embedded"} | ENDS,
        },
    ],
    ids=["refined", "agglomerates", "cut cells"],
)
def test_each_sample_has_its_own_value(tmp_path, sections):
    sections = {"levels": {"count": 2}} | sections
    measured = {"MW-1": A, "e": B | {"transform": "log"}}
    derived = {"last": of("max(ratio, 0.5) * pi", transform="log"), "ratio": of("`MW-1`^2 / exp(e)")}
    found = columns(make_plan(tmp_path, quantities=derived | measured, **sections))
    plain = columns(make_plan(tmp_path, quantities=measured, **sections))
    assert list(found) == ["last", "ratio", "MW-1", "e"]
    assert all((found[name] == plain[name]).all() for name in measured)
    assert found["ratio"] == pytest.approx(plain["MW-1"] ** 2 / np.exp(plain["e"]))
    assert found["last"] == pytest.approx(np.log(np.maximum(found["ratio"], 0.5) * np.pi))


def test_times(tmp_path):
    quantities = {
        "rise": of("h - `h@0.1`"),
        "share": of("rise / end + `rise@1`", time=0.5),
        "h": A | {"time": [0.1, 0.5, 1]},
        "end": A,
    }
    sections = {"levels": {"count": 2}, "estimator": {"rmse": {"rise": 0.1}}}
    plan = make_plan(tmp_path, model=TRANSIENT, quantities=quantities, **sections)
    found = columns(plan)
    assert list(plan.config.estimator.rmse) == list(found)[:3] == ["rise@0.1", "rise@0.5", "rise@1"]
    assert found["rise@1"] == pytest.approx(found["h@1"] - found["h@0.1"])
    assert found["share"] == pytest.approx(found["rise@0.5"] / found["h@1"] + found["rise@1"])


def own_model(folder, quantities, **sections):
    (folder / "model.py").write_text(OWN)
    model = {"kind": "python", "object": "model.py:Model"}
    return {"mesh": None, "sampler": None, "model": model, "quantities": quantities} | sections


def test_a_users_model_gives_the_mean_of_a_product_and_not_the_product_of_the_means(tmp_path):
    sections = own_model(tmp_path, {"ab": of("a * b", unit="m²")}, estimator={"rmse": {"ab": 0.02}})
    in_process(tmp_path, "run", write_config(tmp_path, **sections), "-n", 1)
    found = mlmcuq.load(tmp_path / "case.h5")
    assert found.names == ["a", "b", "ab"]
    assert abs(found["ab"].mean - 5) < 4 * found["ab"].rmse <= 0.08


@pytest.mark.parametrize(
    ("quantities", "message"),
    [
        ({"ab": of("a * bb")}, "quantities.ab.value: unknown quantity 'bb'. Did you mean 'b'"),
        ({"a": of("2 * b")}, "quantities.a: is also one of the model's own"),
        ({"h": A}, "leave this out, or give only expressions"),
    ],
)
def test_refusals_with_a_users_model(tmp_path, quantities, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, **own_model(tmp_path, quantities)).settled()


def test_chains_keep_their_observations_after_the_expressions(tmp_path):
    seen = {"points": [A["at"]], "values": [0.5], "noise_sd": 0.1}
    estimator = {"kind": "mlmcmc", "observations": seen, "samples": 64}
    quantities = {"twice": of("2 * h"), "h": A}
    found = columns(make_plan(tmp_path, levels={"count": 2}, estimator=estimator, quantities=quantities))
    twice, head, observed = found.values()
    assert twice == pytest.approx(2 * head)
    assert observed == pytest.approx(head)


@pytest.mark.parametrize(
    ("quantities", "message"),
    [
        ({"d": of("head - hed")}, "quantities.d.value: unknown quantity 'hed'. Did you mean 'head'"),
        ({"d": of("x * head")}, "unknown quantity 'x'"),
        ({"d": of("d + head")}, "quantities.d.value: depends on itself: d needs d"),
        ({"d": of("f"), "f": of("g"), "g": of("d")}, "depends on itself: d needs f needs g needs d"),
        ({"d": of("MW-1 - head"), "MW-1": A}, "Put backticks round `MW-1`"),
        ({"d": of("MW 1 - head")}, "is not an expression. Put backticks"),
        ({"d": of("head.real")}, "is not allowed: expressions are arithmetic in other quantities"),
        ({"d": of("ln(head)")}, "unknown function 'ln'"),
        ({"d": of(3)}, "names no other quantity"),
        ({"d": of("2 * map"), "map": {"kind": "field"}}, "map is a field"),
        ({"d": of("head", time=1)}, "quantities.d.time: chooses among .* Give those their times"),
        ({"d": of("h", time=3)}, "quantities.d.value: needs h at time 3"),
        ({"d": of("h - g"), "g": A | {"time": [1, 4]}}, "needs g at time 2"),
    ],
)
def test_refusals(tmp_path, quantities, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, model=TRANSIENT, quantities={"head": A, "h": A | {"time": [1, 2]}} | quantities)


def test_a_sample_with_no_value_stops_the_run(tmp_path):
    plan = make_plan(tmp_path, levels={"count": 1}, quantities={"h": A, "root": of("sqrt(h - 0.6)")})
    with pytest.raises(RunError, match=r"sample \d+ of level 0 failed: root is nan where h = 0\.[0-5]"):
        columns(plan, 0)

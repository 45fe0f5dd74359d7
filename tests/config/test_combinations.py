"""What combines, against the rules that the released version wrote out one by one."""

import itertools
import re

import pytest
from pydantic import ValidationError

from mlmcuq.config.schema import Config
from tests.support import FLOW_CELL, box

FIELD = {"smoothness": 1, "variance": 1, "range": 0.5}
FLOW = {"dirichlet": {"xmin": 1}}
OPTIONS = {
    "model": dict.fromkeys(("diffusion", "darcy", "gmsfem", "embedded"), FLOW),
    "levels": {
        "refine": {},
        "meshes": {"finer": [box("triangle", 9)]},
        "degree": {},
        "agglomerate": {},
        "basis": {"blocks": 2, "sizes": [2]},
    },
    "sampler": {
        "spde": FIELD,
        "mixed_spde": FIELD,
        "kl": {"covariance": "gaussian", "variance": 1, "lengths": 1, "terms": 2},
        "geometry": {"level_set": "x - 0.5"},
        "constant": {},
    },
    "estimator": {kind: {"rmse": 1} for kind in ("mlmc", "mc", "mlqmc")}
    | {"mlmcmc": {"rmse": 1, "observations": {"file": "heads.csv"}}},
}
EVERY = [dict(zip(OPTIONS, kinds, strict=True)) for kinds in itertools.product(*OPTIONS.values())]


def refusal(kinds, **changes):
    sections = {
        table: {"kind": kind} | OPTIONS[table][kind] | changes.pop(table, {}) for table, kind in kinds.items()
    }
    try:
        Config.model_validate(FLOW_CELL | sections | changes)
    except ValidationError as error:
        return str(error.errors()[0]["ctx"]["error"])
    return ""


def was_allowed(model, levels, sampler, estimator):
    return not (
        (model == "gmsfem") != (levels == "basis")
        or (model == "embedded") != (sampler == "geometry")
        or (model == "embedded" and levels not in ("refine", "meshes"))
        or (levels == "degree" and (model == "darcy" or sampler == "mixed_spde"))
        or (estimator == "mlmcmc" and levels == "meshes")
    )


def test_the_same_combinations_are_refused_and_each_refusal_names_one_that_works():
    for kinds in EVERY:
        message = refusal(kinds)
        assert (not message) == was_allowed(**kinds), kinds
        if message:
            first = message.partition(" It works ")[2].split(";")[0]
            nearest = dict(re.findall(r"with (\w+)\.kind (\w+)", first))
            assert nearest, message
            assert was_allowed(**kinds | nearest), message


USUAL = {"model": "diffusion", "levels": "refine", "sampler": "mixed_spde", "estimator": "mlmc"}


@pytest.mark.parametrize(
    ("kinds", "changes", "message"),
    [
        (
            {"model": "darcy", "levels": "degree", "sampler": "spde"},
            {},
            "levels of kind degree need a model that comes in higher degrees, unlike darcy. "
            "It works with levels.kind refine or meshes or agglomerate; or with model.kind diffusion.",
        ),
        (
            {},
            {"sampler": {"domain": "mesh"}},
            "It works with levels.kind agglomerate; or without sampler.domain",
        ),
        (
            {"model": "gmsfem", "levels": "basis"},
            {"parallel": {"group_size": 2}},
            "It works without parallel.group_size.",
        ),
        (
            {},
            {"quantities": {"q": {"kind": "mean", "boundary": "xmin"}}},
            "takes means over boundaries, unlike diffusion",
        ),
    ],
)
def test_a_refusal_says_why_and_what_to_change(kinds, changes, message):
    assert message in refusal(USUAL | kinds, **changes)

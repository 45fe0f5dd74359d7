"""Common slips in a groundwater model each get their key, their cause and a cure, before any sample."""

import pytest

from mlmcuq.config.errors import InputError
from tests.support import box, make_plan

HELD = {"dirichlet": {"xmin": 1}}
PUMPED = {"wells": {"pw": {"at": [0.5, 0.5], "rate": -1}}}
HEAD = {"kind": "point", "at": [0.5, 0.5]}
METHODS = {
    "diffusion": {},
    "darcy": {},
    "gmsfem": {"levels": {"kind": "basis", "blocks": 2, "sizes": [1]}},
    "embedded": {"sampler": {"kind": "geometry", "level_set": "y - 0.8"}},
}


def bed(**keys):
    return {"xmax": {"head": 1, "conductance": 1} | keys}


EVERY_MODEL = {
    "well outside": (
        HELD | {"wells": {"pw": {"at": [5, 0.5], "rate": -1}}},
        HEAD,
        r"model\.wells\.pw\.at: \(5, 0\.5\) is outside the mesh.*Give the well in the mesh's coordinates",
    ),
    "negative conductance": (
        {"rivers": bed(conductance=-1)},
        HEAD,
        r"model\.rivers\.xmax\.conductance: .*The two heads decide which way the water flows",
    ),
    "time without storage": (HELD, HEAD | {"time": 1}, r"quantities\.q\.time: .*steady.*Give model\.storage"),
    "nothing to balance": (PUMPED, HEAD, r"model\.dirichlet: give the pressure.*A river.* serves too"),
}
ON_MESHES = {
    "conductance negative in places": (
        HELD | {"drains": bed(conductance="y - 0.5")},
        HEAD,
        r"model\.drains\.xmax\.conductance: must be non-negative, but is -.*bound it with max",
    ),
    "particle without porosity": (
        HELD | PUMPED,
        {"kind": "travel_time", "from": [0.2, 0.2]},
        r"model\.porosity: is missing, and the particle of quantities\.q needs it\. Give one",
    ),
    "river too weak": (
        PUMPED | {"rivers": bed(bottom=0.9)},
        HEAD,
        r"model\.wells: the rates take out 1, but .* at most 0\.1, .*Give a head on a boundary",
    ),
}
CASES = {
    f"{name}, {kind}": (kind, *case)
    for cases, kinds in ((EVERY_MODEL, METHODS), (ON_MESHES, ["diffusion", "darcy"]))
    for name, case in cases.items()
    for kind in kinds
} | {
    "a cut-off in coarse spaces": (
        "gmsfem",
        {"rivers": bed(bottom=0)},
        HEAD,
        r"model\.rivers: .*no `bottom`",
    ),
    "drawdown in coarse spaces": (
        "gmsfem",
        HELD | PUMPED,
        HEAD | {"kind": "drawdown"},
        r"quantities\.q\.kind: quantity of kind drawdown needs a model .* unlike gmsfem",
    ),
}


@pytest.mark.parametrize(("kind", "model", "quantity", "message"), CASES.values(), ids=CASES)
def test_the_message_has_the_key_and_the_cure(tmp_path, kind, model, quantity, message):
    sections = {"mesh": box("quadrilateral", 8), "model": {"kind": kind} | model} | METHODS[kind]
    with pytest.raises(InputError, match=rf"case\.yaml, line \d+: {message}"):
        make_plan(tmp_path, quantities={"q": quantity}, **sections)

"""The spread that the page states, by whichever key and sampler it was given."""

import json
import re
from dataclasses import replace

import pytest

from mlmcuq.report.figures.runs import Run
from mlmcuq.report.html.assumptions import assumptions
from mlmcuq.store import hdf5
from mlmcuq.study.provenance import provenance_of
from tests.inputs.test_zones import zoned_mesh, zones
from tests.methods.cut_cells.test_runs import HOLE, PLATE
from tests.report.pages import OLD
from tests.support import make_plan

SPDE = {"kind": "spde", "smoothness": 1, "range": 1}


def factors(provenance):
    result = replace(hdf5.read(OLD), provenance=provenance)
    run = Run(OLD, result, {"sampler": json.loads(json.dumps(provenance.sampler))})
    return re.findall(r"within a factor of (\S+) of", str(assumptions(run)))


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"sampler": SPDE | {"log10_sd": 0.5}}, ["3.2"]),
        ({"sampler": SPDE | {"kind": "mixed_spde", "log10_sill": 0.25}}, ["3.2"]),
        (PLATE | {"sampler": HOLE | {"field": SPDE | {"sill": 4}}}, ["7.4"]),
        ({"sampler": SPDE | {"kind": "mixed_spde", "variance": "1 + x"}}, []),
        ({"sampler": SPDE | {"variance": 0}}, []),
        ({"sampler": SPDE | {"facies": {"shares": [0.5, 0.5], "values": [1, 9]}}}, []),
    ],
)
def test_two_thirds_of_k_lie_within_one_standard_deviation(tmp_path, sections, expected):
    assert factors(provenance_of(make_plan(tmp_path, **sections), [])) == expected


def test_each_zone_has_its_own(tmp_path):
    clay = {"kind": "kl", "covariance": "exponential", "lengths": 1, "terms": 4, "sill": 4}
    sampler = zones(SPDE | {"variance": 1}, clay, {"kind": "blocks", "cells": [2, 2], "log10_sd": 0.5})
    plan = make_plan(tmp_path, mesh=zoned_mesh(tmp_path), sampler=sampler)
    assert factors(provenance_of(plan, [])) == ["2.7", "7.4", "3.2"]


def test_a_released_result_has_it_too():
    provenance = hdf5.read(OLD).provenance
    assert (provenance.resolved["sampler"]["variance"], factors(provenance)) == (1, ["2.7"])

import json

import jsonschema
import pytest
import yaml
from click.testing import CliRunner

from mlmcuq.cli.schema import schema as command
from mlmcuq.config.errors import InputError
from mlmcuq.config.json_schema import definitions
from mlmcuq.config.load import load_config
from mlmcuq.config.reference import PARTS
from tests.support import FLOW_CELL, ROOT

PYTHON = {"model": {"kind": "python", "object": "a.py:A"}, "estimator": {"rmse": 0.1}}


class Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, as editors do."""


Loader.add_implicit_resolver("tag:yaml.org,2002:float", yaml.resolver.re.compile(r"-?[\d.]+e[-+]?\d+$"), None)


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(CliRunner().invoke(command).output)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_every_example_is_valid(validator):
    for path in sorted((ROOT / "configs").glob("*.yaml")):
        validator.validate(yaml.load(path.read_text(), Loader))


def cell(section, **keys):
    return FLOW_CELL | {section: FLOW_CELL.get(section, {}) | keys}


@pytest.mark.parametrize(
    ("valid", "data"),
    [
        (True, PYTHON),
        (
            True,
            PYTHON
            | {"model": {"kind": "umbridge", "url": "http://127.0.0.1", "timeout": "5min", "outputs": "a"}},
        ),
        (True, cell("estimator", rmse=None, budget="1h30min")),
        (True, cell("estimator", rmse=None, samples=100)),
        (True, cell("estimator", rmse={"outflow": 0.1})),
        (True, cell("parallel", memory="4GB", group_size=[1, 2])),
        (True, cell("sampler", range=[0.1, 0.2])),
        (True, cell("sampler", kind="mixed_spde", variance="1 + x", range={"regions": {"a": 1}})),
        (True, cell("model", coefficient=[1, "x"], dirichlet={3: "y"})),
        (True, cell("quantities", outflow={"kind": "flux", "boundary": 2})),
        (True, cell("distribution", quantiles=["99%", 0.1], exceed={"outflow": 2})),
        (False, {key: value for key, value in FLOW_CELL.items() if key != "mesh"}),
        (False, FLOW_CELL | {"sede": 1}),
        (False, FLOW_CELL | {"seed": -1}),
        (False, FLOW_CELL | {"quantities": {}}),
        (False, FLOW_CELL | {"estimator": {"kind": "mlmc"}}),
        (False, FLOW_CELL | {"model": {"kind": "diffusion"}}),
        (False, FLOW_CELL | PYTHON),
        (False, PYTHON | {"model": {"kind": "python"}}),
        (False, PYTHON | {"model": {"kind": "umbridge"}}),
        (False, PYTHON | {"model": {"kind": "firedrake", "object": "a.py:a"}}),
        (False, cell("estimator", rmse=-1)),
        (False, cell("estimator", samples=[10])),
        (False, cell("estimator", rmse=None, budget="soon")),
        (False, cell("levels", max=3, count=3)),
        (False, cell("levels", max=99)),
        (False, cell("levels", max=2.5)),
        (False, cell("mesh", box={"size": [1], "cells": 4})),
        (False, cell("model", kind="difusion")),
        (False, cell("model", kind="darcy", degree=2)),
        (False, cell("parallel", memory=4)),
        (False, cell("sampler", kappa=3)),
        (False, cell("sampler", variance=-1)),
        (False, cell("sampler", terms=5)),
        (False, cell("quantities", outflow={"boundary": "xmax"})),
        (False, cell("quantities", outflow={"kind": "point"})),
    ],
)
def test_the_schema_and_the_program_agree(validator, tmp_path, valid, data):
    assert validator.is_valid(data) == valid
    (path := tmp_path / "case.yaml").write_text(yaml.safe_dump(data))
    if valid:
        load_config(path)
    else:
        with pytest.raises(InputError):
            load_config(path)


def test_the_reference_is_current_and_covers_every_section():
    written = CliRunner().invoke(command, ["--format", "markdown"]).output
    assert (ROOT / "docs/reference/keys.md").read_text() == written, (
        "mlmc schema --format markdown > docs/reference/keys.md"
    )
    covered = {name for names in PARTS.values() for name in names}
    assert definitions().keys() == covered

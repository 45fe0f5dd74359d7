"""The manual's YAML is valid. What a block leaves out comes from the flow cell."""

import re

import pytest
import yaml

from mlmcuq.config.load import load_config
from tests.support import FLOW_CELL, ROOT

BLOCKS = {
    f"{page.stem}-{index}": sections
    for page in sorted((ROOT / "docs").rglob("*.md"))
    for index, text in enumerate(re.findall(r"```yaml\n(.*?)```", page.read_text(encoding="utf-8"), re.S))
    if (sections := yaml.safe_load(text))
}


def completed(sections):
    if "observations" in sections:
        sections = {"estimator": {"kind": "mlmcmc", "rmse": 0.1} | sections}
    if sections.get("model", {}).get("kind") == "modflow":
        head = {"h": {"kind": "head", "cell": [1, 1, 1]}}
        return {"quantities": head, "estimator": FLOW_CELL["estimator"]} | sections
    users = sections.get("model", {}).get("kind") in ("python", "firedrake", "form", "umbridge")
    return sections if users else FLOW_CELL | sections


@pytest.mark.parametrize("name", BLOCKS)
def test_the_block_is_a_valid_config(tmp_path, name):
    sections, path = completed(BLOCKS[name]), tmp_path / "case.yaml"
    path.write_text(yaml.safe_dump(sections))
    assert load_config(path)[0].model.kind == sections["model"]["kind"]

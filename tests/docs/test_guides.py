"""Each guide has a picture, and an example that tests/released runs. The tutorial's test runs its own."""

import re

import pytest
import yaml

from mlmcuq.cli.examples import examples
from tests.docs.test_links import links
from tests.support import ROOT

GUIDES = [ROOT / "README.md", *sorted((ROOT / "docs/guides").glob("*.md"))]
EXAMPLES = {name: yaml.safe_load(path.read_bytes()) for name, path in examples().items()}


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_it_has_a_small_picture(page):
    sizes = [(page.parent / link).stat().st_size for link in links(page) if link.endswith(".png")]
    assert sizes
    assert max(sizes) < 150_000


@pytest.mark.parametrize(
    "page", [page for page in GUIDES if page.stem != "tutorial"], ids=lambda page: page.stem
)
def test_it_starts_from_an_example_and_shows_that_as_it_is(page):
    text = page.read_text(encoding="utf-8")
    named = re.findall(r"mlmc new (\w[\w-]*)", text)
    assert named
    assert set(named) <= set(EXAMPLES)
    for shown in map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", text, re.S)):
        if "title" in shown:
            assert shown in [EXAMPLES[name] for name in named]

"""The manual stays short enough to read. To add to it, cut what it repeats."""

from tests.docs.test_links import PAGES

MOST_WORDS = 34_965


def test_the_manual_is_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) < MOST_WORDS

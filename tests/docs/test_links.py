"""Links within the manual lead somewhere, and every page can be found from the README."""

import re
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def links(page):
    spans = (span for token in tokens(page) for span in token.children or [])
    return [unquote(link) for span in spans if (link := span.attrGet("href") or span.attrGet("src"))]


def anchors(page):
    """As GitHub makes them from the headings."""
    found = []
    for opening, title in pairwise(tokens(page)):
        if opening.type == "heading_open":
            text = "".join(span.content for span in title.children)
            found.append(re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-"))
    return {f"{name}-{n}" if (n := found[:i].count(name)) else name for i, name in enumerate(found)}


def broken(page):
    def resolves(link):
        target = page.parent / link.path if link.path else page
        return target.exists() and (not link.fragment or link.fragment in anchors(target))

    return [link for link in links(page) if not urlsplit(link).scheme and not resolves(urlsplit(link))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_anchor_resolves(page):
    assert broken(page) == []


def test_and_a_broken_one_would_be_seen(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "# The `mc` run, twice\n\n```\n# code\n```\n\n[a](#the-mc-run-twice) [b](a.md#code) ![c](c.png)\n\n"
        "| x |\n|---|\n| [d](d.md) |\n"
    )
    assert broken(page) == ["a.md#code", "c.png", "d.md"]


def test_the_readme_lists_every_page():
    assert {page.relative_to(ROOT) for page in PAGES[1:]} - set(map(Path, links(PAGES[0]))) == set()

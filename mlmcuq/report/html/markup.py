"""Documents and plots as HTML. Any text that is not `Markup` is escaped."""

import base64
import html
from collections.abc import Iterable, Sequence

from mlmcuq.report.document import Document, Table
from mlmcuq.report.figures.canvas import Plot


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: str, **attributes: str) -> Markup:
    """`class_` stands for `class`, and `aria_label` for `aria-label`."""
    pairs = (
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"' for key, value in attributes.items()
    )
    opening = f"<{name}{''.join(pairs)}>"
    return Markup(opening if name in ("img", "meta") else f"{opening}{joined(children)}</{name}>")


def joined(children: Iterable[str]) -> Markup:
    return Markup("".join(child if isinstance(child, Markup) else html.escape(child) for child in children))


def document(parts: Document) -> Markup:
    """Neighbouring tables share a row where there is room."""
    blocks = (table(part) if isinstance(part, Table) else tag("p", part) for part in parts)
    return tag("div", *blocks, class_="document") if parts else Markup()


def table(part: Table) -> Markup:
    head = tag("tr", *(tag("th", column, scope="col") for column in part.columns))
    rows = (
        tag("tr", tag("th", row[0], scope="row"), *(tag("td", cell) for cell in row[1:])) for row in part.rows
    )
    whole = tag("table", tag("caption", part.title), tag("thead", head), tag("tbody", *rows))
    return tag("div", whole, class_="table", tabindex="0")  # so that keys can scroll it


def folded(title: str, *children: str) -> Markup:
    return tag("details", tag("summary", title), *children)


def plots(shown: Sequence[Plot]) -> Markup:
    wide = any(plot.size[0] > 4 for plot in shown)
    return tag("div", *map(_figure, shown), class_="plots wide" if wide else "plots") if shown else Markup()


def _figure(plot: Plot) -> Markup:
    """As an image, an SVG can run nothing, and its ids cannot meet another's."""
    source = "data:image/svg+xml;base64," + base64.b64encode(plot.saved("svg")).decode()
    width, height = (str(round(96 * inches)) for inches in plot.size)
    image = tag("img", src=source, alt=f"Plot: {plot.title}", width=width, height=height)
    return tag("figure", image, tag("figcaption", tag("b", f"{plot.title}."), " ", plot.caption))


def by_file(files: Sequence[str], contents: Sequence[Markup]) -> Markup:
    """Each file's content, in a column of its own if there are several."""
    if len(files) == 1:
        return contents[0]
    pairs = zip(files, contents, strict=True)
    columns = [tag("div", tag("h3", file), content) for file, content in pairs if content]
    return tag("div", *columns, class_="columns") if columns else Markup()


def hint(text: str) -> Markup:
    """Our own text, with code between backticks."""
    return tag(
        "p",
        *(tag("code", piece) if i % 2 else piece for i, piece in enumerate(text.split("`"))),
        class_="quiet",
    )

"""The page's sections, in the order in which a reader needs them."""

from collections.abc import Iterable, Iterator
from importlib import resources

from mlmcuq.report import (
    chain_tables,
    comparison,
    distribution_tables,
    map_tables,
    outcomes,
    questions,
    tables,
)
from mlmcuq.report.document import Document
from mlmcuq.report.figures.distributions import READING
from mlmcuq.report.figures.gallery import Gallery
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.html import answer
from mlmcuq.report.html.assumptions import LIMITS, assumptions
from mlmcuq.report.html.markup import Markup, by_file, document, folded, hint, joined, plots, tag
from mlmcuq.report.html.numerics import numerics

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
BUDGET = "Water that enters is positive, and water that leaves is negative. The ± is the numerical error."


def render(gallery: Gallery, scaling: Document) -> str:
    """In ASCII, which no choice of encoding can spoil. `scaling` holds the tables of a scaling study."""
    page = Page(gallery)
    sections = {
        "Answer": page.answer(),
        "Distributions": page.distributions(),
        "Through time": page.series(),
        "Water budget": page.budget(),
        "Maps": page.maps(),
        "Fit to the observations": page.fit(),
        "Assumptions": page.assumptions(),
        "Numerics": numerics(gallery, scaling),
    }
    filled = {name: content for name, parts in sections.items() if (content := joined(parts))}
    ids = {name: name.lower().replace(" ", "-") for name in filled}
    titles = ", ".join(dict.fromkeys(run.summary["title"] or run.path.stem for run in gallery.runs))
    if page.several:
        title, basis = f"{len(gallery.runs)} results side by side", titles
    else:
        title, basis = (
            gallery.runs[0].summary["title"] or f"Uncertainty analysis: {titles}",
            answer.basis(gallery.runs[0]),
        )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("title", title),
        tag("style", Markup(resources.files(__package__).joinpath("style.css").read_text("utf-8"))),
    )
    header = tag(
        "header",
        tag("h1", title),
        tag("p", basis, class_="quiet"),
        tag("nav", *(tag("a", name, href=f"#{ids[name]}") for name in filled)),
    )
    main = tag(
        "main", *(tag("section", tag("h2", name), content, id=ids[name]) for name, content in filled.items())
    )
    whole = tag("html", head, tag("body", header, main), lang="en")
    return f"<!DOCTYPE html>\n{whole}\n".encode("ascii", "xmlcharrefreplace").decode()


class Page:
    def __init__(self, gallery: Gallery) -> None:
        self.gallery, self.runs, self.several = gallery, gallery.runs, len(gallery.runs) > 1
        self.summaries = [run.summary for run in self.runs]

    def answer(self) -> Iterator[Markup]:
        yield from (answer.verdict(run, self.several) for run in self.runs)
        if self.several:
            yield document(comparison.answers(self.summaries))
            yield plots(self.gallery.intervals)
        else:
            yield from self._lead(self.runs[0])
        yield self._each(document(tables.bias_note(summary)) for summary in self.summaries)
        yield self._each(
            joined([plots(charts), document([*questions.rankings(summary), *questions.causes(summary)])])
            for summary, charts in zip(self.summaries, self.gallery.rankings, strict=True)
        )

    def _lead(self, run: Run) -> Iterator[Markup]:
        """A card for each quantity that is plotted, and tables for the others."""
        summary, names = run.summary, self.gallery.names
        yield answer.cards(run, names)
        rest = [name for name in outcomes.featured(summary) if name not in names]
        asked = [risk for risk in outcomes.risks(summary) if risk.quantity not in names]
        yield document(
            [*distribution_tables.ranges(summary, rest), *distribution_tables.risks(summary, asked)]
        )
        if distribution_tables.range_note(summary):
            yield tag("p", answer.READING, class_="quiet")
        if rest:
            count = len(summary["quantities"])
            yield hint(
                f"The plots show {len(names)} of {count:,} quantities. `--quantity NAME` chooses others."
            )

    def distributions(self) -> Iterator[Markup]:
        if self.gallery.distributions:
            yield joined([tag("p", READING, class_="quiet"), plots(self.gallery.distributions)])
        yield self._each(
            folded(
                "The quantiles and means, with their numerical errors",
                document([*parts, *tables.means(summary)]),
            )
            if (parts := distribution_tables.variability(summary))
            else Markup()
            for summary in self.summaries
        )

    def series(self) -> Iterator[Markup]:
        yield plots(self.gallery.bands)
        yield self._each(
            document(
                [
                    table
                    for members in outcomes.series(summary).values()
                    for table in distribution_tables.ranges(summary, list(members.values()))
                ]
            )
            for summary in self.summaries
        )

    def budget(self) -> Iterator[Markup]:
        if budgets := self._each(
            document(tables.water_budget(run.summary, _terms(run))) for run in self.runs
        ):
            models = (run.config["model"] for run in self.runs)
            timed = any(model.get("storage") or "simulation" in model for model in models)
            yield joined(
                [budgets, tag("p", BUDGET, " This is the budget at the last time." * timed, class_="quiet")]
            )

    def maps(self) -> Iterator[Markup]:
        gallery = self.gallery
        yield self._each(
            joined([plots([*asked, *one]), document(map_tables.maps(summary))])
            for summary, asked, one in zip(
                self.summaries, gallery.mean_fields, gallery.realisations, strict=True
            )
        )

    def fit(self) -> Iterator[Markup]:
        yield self._each(
            joined([plots(figures), document(chain_tables.fit(summary))]) if "chains" in summary else Markup()
            for summary, figures in zip(self.summaries, self.gallery.fits, strict=True)
        )

    def assumptions(self) -> Iterator[Markup]:
        yield tag("p", LIMITS)
        yield self._each(
            joined([assumptions(run), document(tables.remarks(run.summary | {"warnings": []}))])
            for run in self.runs
        )

    def _each(self, contents: Iterable[Markup]) -> Markup:
        return by_file([run.file for run in self.runs], list(contents))


def _terms(run: Run) -> dict[str, str]:
    """What each term of the budget is."""
    kinds = {
        mark.name: mark.kind
        for mark in run.result.landmarks
        if mark.kind not in ("point", "start", "borehole")
    }
    return {"source": "recharge"} | kinds

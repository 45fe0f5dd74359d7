"""The page's sections, in the order in which a reader needs them."""

from collections.abc import Iterator, Sequence
from importlib import resources

import yaml

from mlmcuq.report import tables
from mlmcuq.report.comparison import side_by_side
from mlmcuq.report.document import Document, Table
from mlmcuq.report.figures.gallery import Gallery
from mlmcuq.report.figures.runs import Run, all_names, having
from mlmcuq.report.html import answer
from mlmcuq.report.html.markup import Markup, document, folded, joined, plots, tag
from mlmcuq.report.questions import INDICES

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
LEVELS = (
    "The answer is the mean on level 0, the cheapest, plus the mean correction from each level to the next "
    "finer one."
)
NO_REALISATION = "This result keeps no realisation. `mlmc sample CONFIG` writes some for ParaView."
NO_MEAN_FIELD = (
    "For the mean field, add `pressure: {kind: field}` to the config's quantities, and run it anew."
)
MIXING = "Chains that have mixed wander over the same range, and do not drift."


def render(gallery: Gallery, scaling: Document) -> str:
    """In ASCII, which no choice of encoding can spoil. `scaling` holds the tables of a scaling study."""
    page = Page(gallery)
    sections = {
        "Answer": page.answer(),
        "Levels": page.levels(),
        "Distribution": page.distribution(),
        "Fields": page.fields(),
        "Chains": page.chains(),
        "Timings": page.timings(scaling),
        "Config": page.config(),
    }
    filled = {name: content for name, parts in sections.items() if (content := joined(parts))}
    title = ", ".join(run.summary["title"] or run.file for run in gallery.runs)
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
        tag("h1", f"{len(gallery.runs)} results side by side" if page.several else title),
        tag("p", title if page.several else answer.method(gallery.runs[0]), class_="quiet"),
        tag("nav", *(tag("a", name, href=f"#{name.lower()}") for name in filled)),
    )
    main = tag(
        "main",
        *(tag("section", tag("h2", name), content, id=name.lower()) for name, content in filled.items()),
    )
    whole = tag("html", head, tag("body", header, main), lang="en")
    return f"<!DOCTYPE html>\n{whole}\n".encode("ascii", "xmlcharrefreplace").decode()


class Page:
    def __init__(self, gallery: Gallery) -> None:
        self.gallery, self.runs, self.several = gallery, gallery.runs, len(gallery.runs) > 1

    def answer(self) -> Iterator[Markup]:
        yield from (answer.verdict(run, self.several) for run in self.runs)
        summaries = [run.summary for run in self.runs]
        if self.several:
            yield plots(self.gallery.intervals)
            parts = _tables(side_by_side(summaries))[: len(all_names(self.runs)) + 1]
        else:
            yield answer.cards(self.runs[0], self.gallery.names)
            parts = _without(_tables(tables.answer(summaries[0])), tables.chains(summaries[0]))
        yield from self._each([plots(charts) for charts in self.gallery.rankings])
        if any(self.gallery.rankings):
            yield tag("p", INDICES, class_="quiet")
        yield plots(self.gallery.bands)
        yield document([*parts, *(part for run in self.runs for part in answer.checks(run, self.several))])
        yield tag("p", answer.CHECKS, class_="quiet")
        for run in self.runs:
            yield document(tables.remarks(run.summary | {"warnings": []}, f"{run.file}: " * self.several))
        if (count := len(all_names(self.runs))) > len(self.gallery.names):
            shown = len(self.gallery.names)
            yield _hint(f"The plots show {shown} of {count:,} quantities. `--quantity NAME` chooses others.")

    def levels(self) -> Iterator[Markup]:
        if not self.gallery.work:  # there are no samples yet
            return
        if any(len(run.result.levels) > 1 for run in self.runs):
            yield tag("p", LEVELS)
        for name, shown in self.gallery.convergence.items():
            yield joined([tag("h3", name), plots(shown)])
            for _, run in having(self.runs, name):
                yield self._numbers(run, [tables.convergence(run.summary, name)])
        yield joined([tag("h3", "Samples and cost"), plots(self.gallery.work)])
        for run in self.runs:
            yield self._numbers(run, [tables.levels(run.summary), tables.rates(run.summary)])

    def distribution(self) -> Iterator[Markup]:
        yield plots(self.gallery.distributions)
        yield from self._each([document(tables.spread(run.summary)) for run in self.runs])

    def fields(self) -> Iterator[Markup]:
        contents = []
        for run, one, mean in zip(
            self.runs, self.gallery.realisations, self.gallery.mean_fields, strict=True
        ):
            parts = [plots([*one, *mean]), document(tables.field_lengths(run.summary["sampler"]))]
            if all(map(run.definition, run.result.quantity_columns)):  # else the model is the user's own
                parts += [_hint(NO_REALISATION)] * (not one)
                parts += [_hint(NO_MEAN_FIELD)] * (not run.result.field_columns)
            contents.append(joined(parts))
        return self._each(contents)

    def chains(self) -> Iterator[Markup]:
        if any(plot.name.endswith("-trace") for figures in self.gallery.traces for plot in figures):
            yield tag("p", MIXING)
        pairs = zip(self.runs, self.gallery.traces, strict=True)
        yield from self._each(
            [joined([plots(figures), document(tables.chains(run.summary))]) for run, figures in pairs]
        )

    def timings(self, scaling: Document) -> Iterator[Markup]:
        summaries, by_level = [run.summary for run in self.runs], self.gallery.sampling_times
        if not self.several:
            yield document(tables.answer(summaries[0])[-1:])
            yield plots([*self.gallery.time, *by_level[0]])
            yield self._numbers(self.runs[0], [*tables.core_seconds(summaries), *tables.timing(summaries[0])])
            return
        yield joined([plots(self.gallery.time), document([*tables.core_seconds(summaries), *scaling])])
        for run, figures in zip(self.runs, by_level, strict=True):
            yield folded(f"{run.file} by level", plots(figures), document(tables.timing(run.summary)))

    def config(self) -> Iterator[Markup]:
        return self._each([_provenance(run) for run in self.runs])

    def _each(self, contents: Sequence[Markup]) -> Iterator[Markup]:
        """Each run's content, in a column of its own if there are several."""
        if not self.several:
            yield contents[0]
        elif columns := [
            tag("div", tag("h3", run.file), content)
            for run, content in zip(self.runs, contents, strict=True)
            if content
        ]:
            yield tag("div", *columns, class_="columns")

    def _numbers(self, run: Run, parts: Document) -> Markup:
        return folded(f"The numbers of {run.file}" if self.several else "The numbers", document(parts))


def _provenance(run: Run) -> Markup:
    known = run.result.provenance
    resolved = yaml.safe_dump(
        _given(known.resolved), sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    sources: Document = [Table("Versions", ["package", "version"], list(known.versions.items()))]
    sources += [Table("Inputs", ["name", "SHA-256"], list(known.inputs.items()))] * bool(known.inputs)
    return joined(
        [
            tag("pre", resolved),
            _hint("That is the config as it was run, with its defaults and any `--set`."),
            folded("The config as it was written", tag("pre", known.config_text)),
            folded("Versions and input files", document(sources)),
        ]
    )


def _given(value: object) -> object:
    """Without the keys that have no value."""
    if isinstance(value, dict):
        return {key: kept for key, inner in value.items() if (kept := _given(inner)) not in (None, {}, [])}
    return list(map(_given, value)) if isinstance(value, list) else value


def _tables(parts: Document) -> Document:
    return [part for part in parts if isinstance(part, Table)]


def _without(parts: Document, others: Document) -> Document:
    return [part for part in parts if part not in others]


def _hint(text: str) -> Markup:
    """Our own text, with code between backticks."""
    return tag(
        "p",
        *(tag("code", piece) if i % 2 else piece for i, piece in enumerate(text.split("`"))),
        class_="quiet",
    )

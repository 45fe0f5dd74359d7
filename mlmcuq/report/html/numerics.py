"""The last part of the page, for a reviewer: how the answer was computed, and the checks on that."""

from collections.abc import Iterator

import numpy as np
import yaml

from mlmcuq.estimators.trust import HIGH_KURTOSIS
from mlmcuq.report import chain_tables, comparison, numerics_tables, tables
from mlmcuq.report.document import Document, Table, number
from mlmcuq.report.figures.gallery import Gallery
from mlmcuq.report.figures.runs import Run, having
from mlmcuq.report.html.markup import Markup, by_file, document, folded, joined, plots, tag

METHODS = {
    "mlmc": "Multilevel Monte Carlo",
    "mc": "Monte Carlo",
    "mlqmc": "Multilevel quasi-Monte Carlo",
    "mlmcmc": "Multilevel Markov chain Monte Carlo",
    "rare_event": "Multilevel importance sampling",
    "sensitivity": "Sobol' indices by multilevel Monte Carlo",
}
CHECKS = (
    "The rmse covers the sampling error and the bias, which is the estimated error of the finest level. "
    f"On every level the kurtosis should be at most {HIGH_KURTOSIS} and the telescoping check at most 1, and "
    "the corrections' variance should fall, with β over 0. A dash stands for what is unknown."
)
LEVELS = (
    "The answer is the mean on level 0, the cheapest, plus the mean correction from each level to the next "
    "finer one."
)
MIXING = "Chains that have mixed wander over the same range, and do not drift."


def numerics(gallery: Gallery, scaling: Document) -> Iterator[Markup]:
    runs = gallery.runs
    files = [run.file for run in runs]
    yield by_file(files, [document(_checks(run)) for run in runs])
    yield tag("p", CHECKS, class_="quiet")
    yield from _levels(gallery)
    mixing = [
        joined([plots(figures), document(mixing_tables(run))])
        for run, figures in zip(runs, gallery.traces, strict=True)
    ]
    if any(mixing):
        yield joined(
            [tag("h3", "Chains"), tag("p", MIXING) if any(gallery.traces) else "", by_file(files, mixing)]
        )
    yield tag("h3", "Timings")
    yield from _timings(gallery, scaling)
    yield tag("h3", "Config")
    yield tag("div", by_file(files, [_provenance(run) for run in runs]), id="config")


def mixing_tables(run: Run) -> Document:
    fit = chain_tables.fit(run.summary) if "chains" in run.summary else []
    return [part for part in chain_tables.chains(run.summary) if part not in fit]


def _method(run: Run) -> str:
    levels, kind = run.summary["levels"], run.config["estimator"]["kind"]
    if quick := run.summary.get("chains", {}).get("approximation"):
        return f"An approximate answer, from an ensemble of {quick['members']:,}."
    samples, finest = sum(level["samples"] for level in levels), levels[-1]["cells"]
    text = f"{METHODS.get(kind, kind)}, with {samples:,} sample{'s' * (samples != 1)} on "
    text += "one level" if len(levels) == 1 else f"{len(levels)} levels"
    return text + (f"{', the finest' * (len(levels) > 1)} of {finest:,} cells." if finest else ".")


def _checks(run: Run) -> Document:
    rows, chains = [], bool(run.result.inference)
    for name, quantity in run.summary["quantities"].items():
        kurtosis, check = (np.fmax.reduce(run.by_level(key, name)) for key in ("kurtosis", "consistency"))
        figures = [kurtosis, quantity["r_hat"] if chains else check, quantity["rates"]["beta"]]
        known = (None if figure is None or np.isnan(figure) else figure for figure in figures)
        rows.append([name, *map(number, known, (3, 4 if chains else 2, 3))])
    columns = ["quantity", "kurtosis", "split R-hat" if chains else "telescoping", "β"]
    return [
        _method(run),
        numerics_tables.accuracy(run.summary),
        Table("Checks", columns, rows),
        *numerics_tables.field_lengths(run.summary["sampler"]),
    ]


def _levels(gallery: Gallery) -> Iterator[Markup]:
    if not gallery.work:  # there are no samples yet
        return
    runs = gallery.runs

    def numbers(run: Run, parts: Document) -> Markup:
        return folded(f"The numbers of {run.file}" if len(runs) > 1 else "The numbers", document(parts))

    yield tag("h3", "Samples and cost", id="levels")
    if any(len(run.result.levels) > 1 for run in runs):
        yield tag("p", LEVELS)
    yield plots(gallery.work)
    yield from (
        numbers(run, [numerics_tables.levels(run.summary), numerics_tables.rates(run.summary)])
        for run in runs
    )
    for name, shown in gallery.convergence.items():
        yield joined([tag("h3", f"{name} by level"), plots(shown)])
        yield from (
            numbers(run, [numerics_tables.convergence(run.summary, name)]) for _, run in having(runs, name)
        )


def _timings(gallery: Gallery, scaling: Document) -> Iterator[Markup]:
    summaries, by_level = [run.summary for run in gallery.runs], gallery.sampling_times
    if len(summaries) == 1:
        parts = [*numerics_tables.core_seconds(summaries), *numerics_tables.timing(summaries[0])]
        yield tag("p", tables.duration(summaries[0]))
        yield folded("Where the time went", plots([*gallery.time, *by_level[0]]), document(parts))
        return
    yield joined([plots(gallery.time), document([*comparison.costs(summaries), *scaling])])
    for run, figures in zip(gallery.runs, by_level, strict=True):
        yield folded(f"{run.file} by level", plots(figures), document(numerics_tables.timing(run.summary)))


def _provenance(run: Run) -> Markup:
    known = run.result.provenance
    resolved = yaml.safe_dump(
        _given(known.resolved), sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    sources: Document = [Table("Versions", ["package", "version"], list(known.versions.items()))]
    sources += [Table("Inputs", ["name", "SHA-256"], list(known.inputs.items()))] * bool(known.inputs)
    return joined(
        [
            tag("p", "As it was run, with its defaults and any --set.", class_="quiet"),
            tag("pre", resolved),
            folded("The config as it was written", tag("pre", known.config_text)),
            folded("Versions and input files", document(sources)),
        ]
    )


def _given(value: object) -> object:
    """Without the keys that have no value."""
    if isinstance(value, dict):
        return {key: kept for key, inner in value.items() if (kept := _given(inner)) not in (None, {}, [])}
    return list(map(_given, value)) if isinstance(value, list) else value

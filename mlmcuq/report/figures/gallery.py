"""All the plots of a report, and their PDF files."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.report.figures import answers, distributions, fit, levels, maps, rankings, series, timings, traces
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.runs import Run, plotted_names


class Gallery:
    """Nothing is drawn until a plot is saved. Lists of lists have an entry for each run."""

    def __init__(self, runs: Sequence[Run], wanted: Sequence[str] = ()) -> None:
        self.runs, self.names = runs, plotted_names(runs, wanted)
        self.intervals = [plot for name in self.names for plot in answers.intervals(runs, name)]
        self.bands = series.bands(runs)
        self.rankings = [rankings.rankings(run, self.names) for run in runs]
        self.convergence = {name: levels.of_quantity(runs, name) for name in self.names}
        self.work = levels.of_work(runs)
        self.distributions = [plot for name in self.names for plot in distributions.of_quantity(runs, name)]
        self.realisations = [maps.realisation(run) for run in runs]
        self.mean_fields = [maps.of_quantities(run, wanted) for run in runs]
        self.fits = [fit.fit(run, self.names) for run in runs]
        self.traces = [traces.traces(run, self.names) for run in runs]
        self.time = timings.by_use(runs)
        self.sampling_times = [timings.by_level(run) for run in runs]

    def named(self) -> Iterator[tuple[str, Plot]]:
        """With names that are safe for files, and differ even where case does not count."""
        shared = (
            self.intervals,
            self.bands,
            *self.convergence.values(),
            self.work,
            self.distributions,
            self.time,
        )
        found = [(plot.name, plot) for plot in itertools.chain(*shared)]
        by_run = zip(
            self.rankings,
            self.realisations,
            self.mean_fields,
            self.fits,
            self.traces,
            self.sampling_times,
            strict=True,
        )
        for run, plots in zip(self.runs, by_run, strict=True):
            prefix = f"{run.path.stem}-" * (len(self.runs) > 1)
            found += [(prefix + plot.name, plot) for plot in itertools.chain(*plots)]
        taken = set()
        for name, plot in found:
            stem = re.sub(r"\W+", "-", name)[-60:].strip("-")
            choices = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
            name = next(choice for choice in choices if choice.casefold() not in taken)
            taken.add(name.casefold())
            yield name, plot

    def save(self, folder: Path) -> int:
        """Writes each plot as a PDF file, and gives their number."""
        plots = dict(self.named())
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, plot in plots.items():
                (folder / f"{name}.pdf").write_bytes(plot.saved("pdf"))
        except OSError as error:
            raise InputError(
                f"{error.filename or folder}: cannot write the figures: {error.strerror}"
            ) from None
        return len(plots)

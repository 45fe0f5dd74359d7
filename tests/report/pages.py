"""What the tests of pages and plots share."""

from pathlib import Path

from click.testing import CliRunner

from mlmcuq.cli import mlmc
from mlmcuq.report.figures.gallery import Gallery
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5

OLD = Path(__file__).with_name("format-1.h5")


def report(*arguments):
    done = CliRunner().invoke(mlmc, ["report", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def gallery(*paths):
    results = [hdf5.read(path) for path in paths]
    return Gallery(
        [Run(p, result, summarise(result, p.name)) for p, result in zip(paths, results, strict=True)]
    )


def axes(plots, title):
    return next(plot for plot in plots if plot.title == title).figure().axes[0]

"""Several runs' answers against each other."""

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.runs import Run, having
from mlmcuq.report.summary import INTERVAL_WIDTH


def intervals(runs: Sequence[Run], name: str) -> list[Plot]:
    known = [(i, run) for i, run in having(runs, name) if run.summary["quantities"][name]["mean"] is not None]
    if len(known) < 2 or known[0][1].definition(name).get("kind") == "field":
        return []
    caption, size = "Each mean, with its numerical error (95%).", (5.2, 0.8 + 0.3 * len(known))
    return [Plot(f"{name}-intervals", name, caption, partial(_draw, known, name), size)]


def _draw(runs: list[tuple[int, Run]], name: str, axes: Axes) -> None:
    for row, (place, run) in enumerate(runs):
        quantity = run.summary["quantities"][name]
        reach = INTERVAL_WIDTH * (quantity["rmse"] or 0)
        axes.errorbar(quantity["mean"], row, xerr=reach, capsize=3, **canvas.pen(place))
    axes.set_yticks(range(len(runs)), [canvas.label(run.file) for _, run in runs])
    axes.set(xlabel=canvas.label(runs[0][1].axis_label(name)), ylim=(len(runs) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(4))

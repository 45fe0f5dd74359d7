"""Each quantity's inputs, ranked by their Sobol' indices."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.questions import ranked
from mlmcuq.report.summary import INTERVAL_WIDTH, Summary

MOST_BARS = 20


def rankings(run: Run, names: Sequence[str]) -> list[Plot]:
    plots = []
    for name in names:
        if indices := ranked(run.summary["quantities"].get(name, {})):
            shown = indices[:MOST_BARS]
            caption = "Each input's share of the variance, with its 95% interval."
            caption += f" These are the largest {len(shown)} of {len(indices)}." * (len(shown) < len(indices))
            draw, size = partial(_draw, shown, run.axis_label(name)), (5.2, 1.1 + 0.4 * len(shown))
            plots.append(Plot(f"{name}-sensitivity", f"What matters for {name}", caption, draw, size))
    return plots


def _draw(indices: Sequence[tuple[str, Summary]], label: str, axes: Axes) -> None:
    rows, entries = np.arange(len(indices)), []
    for place, (kind, text) in enumerate({"total": "total", "first": "first-order"}.items()):
        values, errors = np.array([(index[kind], index[f"{kind}_error"]) for _, index in indices]).T
        style: Summary = {"color": canvas.colour(place), "capsize": 2, "error_kw": {"linewidth": 1}}
        bars = axes.barh(rows + 0.38 * place - 0.19, values, 0.36, xerr=INTERVAL_WIDTH * errors, **style)
        entries.append((bars[0], text))
    axes.set_yticks(rows, [canvas.label(source) for source, _ in indices])
    axes.set(xlabel=f"Share of the variance of {canvas.label(label)}", ylim=(len(indices) - 0.5, -0.5))
    axes.grid(visible=False, axis="y")
    canvas.legend(axes, entries)

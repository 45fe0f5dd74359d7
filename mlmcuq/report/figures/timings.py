"""Where the time went."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.numerics_tables import CORE_LABELS

Rows = Sequence[tuple[str, dict[str, float]]]
"""Each bar's label, and the seconds of its parts."""


def by_use(runs: Sequence[Run]) -> list[Plot]:
    rows = [
        (run.file, {label: spent[use] for use, label in CORE_LABELS.items() if use != "total"})
        for run in runs
        if (spent := run.summary["core_seconds"])
    ]
    if len(runs) == 1 and rows:
        rows = [(label, {"": seconds}) for label, seconds in rows[0][1].items()]
    return _bars("time", "The whole run", "Summed over the ranks.", rows)


def by_level(run: Run) -> list[Plot]:
    rows = [(f"level {i}", level["sampling_seconds"]) for i, level in enumerate(run.summary["levels"])]
    return _bars("sampling-time", "Sampling", "By level and phase.", rows)


def _bars(name: str, title: str, caption: str, rows: Rows) -> list[Plot]:
    if not any(any(parts.values()) for _, parts in rows):
        return []
    return [Plot(name, title, caption, partial(_draw, rows), (5.2, max(2.4, 1.1 + 0.22 * len(rows))))]


def _draw(rows: Rows, axes: Axes) -> None:
    places, reached = np.arange(len(rows)), np.zeros(len(rows))
    entries: list[tuple[Artist, str]] = []
    for index, part in enumerate(rows[0][1]):
        seconds = np.array([parts[part] for _, parts in rows])
        bars = axes.barh(places, seconds, 0.65, reached, color=canvas.colour(index))
        reached = reached + seconds
        entries += [(bars[0], part)] * bool(part and seconds.any())
    axes.set_yticks(places, [canvas.label(label) for label, _ in rows])
    axes.set(xlabel="core-seconds", xlim=(0, 1.04 * reached.max()))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    canvas.legend(axes, entries)

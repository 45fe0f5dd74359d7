"""Quantities at several times, as a band through time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mlmcuq.config.series import AT, name_at
from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.summary import INTERVAL_WIDTH

CAPTION = "The mean at each time, with its 95% interval. The band holds the middle 90% of the samples."
WIDE = 30
"""Times whose ratio is above this get a logarithmic axis, unless they are evenly spaced."""


def bands(runs: Sequence[Run]) -> list[Plot]:
    found: dict[str, dict[int, dict[float, str]]] = {}
    for place, run in enumerate(runs):
        for member in run.result.names:
            name, time = member.rpartition(AT)[0], run.definition(member).get("time")
            if (
                time
                and member == name_at(name, time)
                and run.summary["quantities"][member]["mean"] is not None
            ):
                found.setdefault(name, {}).setdefault(place, {})[time] = member
    return [
        Plot(f"{name}-in-time", name, CAPTION, partial(_draw, runs, name, members), (5.2, 3.0))
        for name, members in found.items()
    ]


def _draw(runs: Sequence[Run], name: str, members: dict[int, dict[float, str]], axes: Axes) -> None:
    entries = []
    for place, by_time in members.items():
        times = sorted(by_time)
        found = (runs[place].summary["quantities"][by_time[time]] for time in times)
        rows = [(one["mean"], one["rmse"], one["quantiles"]["5%"], one["quantiles"]["95%"]) for one in found]
        mean, rmse, low, high = np.array(rows, dtype=float).T
        axes.fill_between(times, low, high, color=canvas.colour(place), alpha=0.2, linewidth=0)
        line = axes.errorbar(
            times, mean, INTERVAL_WIDTH * np.nan_to_num(rmse), capsize=2, **canvas.pen(place)
        )
        entries.append((line.lines[0], runs[place].file))
    times = sorted({time for by_time in members.values() for time in by_time})
    if times[-1] > WIDE * times[0] and np.ptp(np.diff(times)) > 1e-6 * times[-1]:
        axes.set_xscale("log")
        canvas.logarithmic(axes.xaxis, times[0], times[-1])
    axes.set(xlabel="time", ylabel=canvas.label(runs[place].axis_label(by_time[min(by_time)], name)))
    canvas.legend(axes, entries * (len(runs) > 1))

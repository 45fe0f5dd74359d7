"""Quantities at several times, as a band through time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mlmcuq.report import outcomes
from mlmcuq.report.document import with_unit
from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.summary import Summary

CAPTION = "The line is the median at each time. The band holds nine outcomes in ten."
ROUGH = " At the open dots, these figures are only rough."
CHANCE = "The probability at each time, with its numerical error (95%)."
WIDE = 30
"""Times whose ratio is above this get a logarithmic axis, unless they are evenly spaced."""


Members = dict[int, dict[float, str]]
"""By each run's place, a series' quantities by time."""


def bands(runs: Sequence[Run]) -> list[Plot]:
    found: dict[str, Members] = {}
    for place, run in enumerate(runs):
        for name, members in outcomes.series(run.summary).items():
            if known := {
                time: one for time, one in members.items() if run.summary["quantities"][one]["distribution"]
            }:
                found.setdefault(name, {})[place] = known
    return [_plot(runs, name, members) for name, members in found.items()]


def _plot(runs: Sequence[Run], name: str, members: Members) -> Plot:
    named = [(runs[place].summary, one) for place, by_time in members.items() for one in by_time.values()]
    quantities = [summary["quantities"][one] for summary, one in named]
    chance = all(quantity["is_probability"] for quantity in quantities)
    caption = CHANCE if chance else CAPTION + ROUGH * any(_rough(*pair) for pair in named)
    draw = partial(_draw, runs, name, members, chance)
    return Plot(f"{name}-in-time", quantities[0]["label"] or name, caption, draw, (5.2, 3.0))


def _rough(summary: Summary, name: str) -> bool:
    return bool((spread := outcomes.spread(summary, name)) and spread.caution)


def _middle(quantity: Summary, chance: bool) -> list[float | None]:
    """The band's lower edge, the line, and its upper edge."""
    if not chance:
        return list(quantity["quantiles"].values())
    return [quantity["interval"][0], quantity["mean"], quantity["interval"][1]]


def _draw(runs: Sequence[Run], name: str, members: Members, chance: bool, axes: Axes) -> None:
    entries = []
    for place, by_time in members.items():
        times, summary, pen = sorted(by_time), runs[place].summary, canvas.pen(place)
        low, middle, high = np.array(
            [_middle(summary["quantities"][by_time[time]], chance) for time in times], float
        ).T
        axes.fill_between(times, low, high, color=canvas.colour(place), alpha=0.2, linewidth=0)
        entries.append((axes.plot(times, middle, **pen)[0], runs[place].file))
        rough = [_rough(summary, by_time[time]) for time in times]
        axes.plot(np.array(times)[rough], middle[rough], linestyle="", markerfacecolor="white", **pen)
    times = sorted({time for by_time in members.values() for time in by_time})
    if times[-1] > WIDE * times[0] and np.ptp(np.diff(times)) > 1e-6 * times[-1]:
        axes.set_xscale("log")
        canvas.logarithmic(axes.xaxis, times[0], times[-1])
    units = {runs[place].time_unit for place in members}
    axes.set(xlabel=canvas.label(with_unit("time", units.pop() if len(units) == 1 else None)))
    axes.set(ylabel=canvas.label(runs[place].axis_label(by_time[min(by_time)], name)))
    canvas.legend(axes, entries * (len(runs) > 1))

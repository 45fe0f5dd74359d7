"""Giles's plots of an MLMC run, by level. Several runs share each plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mlmcuq.arrays import Floats
from mlmcuq.estimators.trust import HIGH_KURTOSIS
from mlmcuq.report.document import number
from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import GREY, Plot
from mlmcuq.report.figures.runs import Run, having
from mlmcuq.report.summary import INTERVAL_WIDTH

ROUNDING = 1e-11
"""A standard deviation under this share of the mean is only that."""


@dataclass(frozen=True)
class Series:
    place: int
    file: str
    values: Floats
    corrections: Floats | None = None
    reach: Floats | None = None
    """Of the corrections' 95% intervals."""


def of_quantity(runs: Sequence[Run], name: str) -> list[Plot]:
    means, variances, tails = [], [], []
    for place, run in having(runs, name):
        mean, step = (np.abs(run.by_level(key, name)) for key in ("mean", "correction_mean"))
        noise = (ROUNDING * mean) ** 2
        spreads = [run.by_level(key, name) for key in ("variance", "correction_variance")]
        independent = run.config["estimator"]["kind"] == "mlmc"
        reach = INTERVAL_WIDTH * np.sqrt(spreads[1] / np.maximum(run.by_level("samples"), 1))
        means.append(
            Series(
                place, run.file, mean, np.where(step**2 > noise, step, np.nan), reach if independent else None
            )
        )
        variances.append(
            Series(place, run.file, *(np.where(spread > noise, spread, np.nan) for spread in spreads))
        )
        tails.append(Series(place, run.file, run.by_level("kurtosis", name)))
    rates = runs[0].summary["quantities"][name]["rates"] if len(runs) == 1 else {}
    noisy = any(one.reach is not None and (one.reach[1:] > 0).any() for one in means)
    bars = " Bars are their 95% intervals." * noisy
    several, shown = len(runs) > 1, canvas.label(name)
    return [
        *_plot(
            f"{name}-mean",
            "Mean",
            "The faster the corrections fall, the smaller the bias." + bars + _rate("α", rates.get("alpha")),
            means,
            f"|mean| of {shown}",
            several,
        ),
        *_plot(
            f"{name}-variance",
            "Variance",
            "Where the corrections vary little, few samples are needed." + _rate("β", rates.get("beta")),
            variances,
            f"variance of {shown}",
            several,
        ),
        *_plot(
            f"{name}-kurtosis",
            "Kurtosis",
            f"A normal law has 3. Over {HIGH_KURTOSIS}, rare samples rule a level's variance.",
            tails,
            "kurtosis of the correction",
            several,
            HIGH_KURTOSIS,
        ),
    ]


def of_work(runs: Sequence[Run]) -> list[Plot]:
    samples, costs = (
        [Series(place, run.file, run.by_level(key)) for place, run in enumerate(runs)]
        for key in ("samples", "seconds_per_sample")
    )
    first, several = next(iter(runs[0].summary["quantities"].values())), len(runs) > 1
    rate = "" if several else _rate("γ", first["rates"]["gamma"])
    return [
        *_plot("samples", "Samples", "How many each level took.", samples, "samples", several),
        *_plot("cost", "Cost", f"The time for one sample.{rate}", costs, "core-seconds", several),
    ]


def _rate(symbol: str, value: float | None) -> str:
    return "" if value is None else f" {symbol}\u00a0=\u00a0{number(value)}."


def _plot(
    name: str, title: str, caption: str, series: list[Series], unit: str, several: bool, limit: float = 0
) -> list[Plot]:
    """Nothing if there is nothing positive to show."""
    arrays = [array for one in series for array in (one.values, one.corrections) if array is not None]
    if not any((array > 0).any() for array in arrays):
        return []
    return [Plot(name, title, caption, partial(_draw, series, unit, several, limit))]


def _draw(series: list[Series], unit: str, several: bool, limit: float, axes: Axes) -> None:
    entries: list[tuple[Artist, str]] = []
    count = max(len(one.values) for one in series)
    for one in series:
        (line,) = axes.plot(_positive(one.values), **canvas.pen(one.place))
        entries += [(line, one.file)] * several
        if one.corrections is not None:  # level 0 corrects nothing
            levels, values = range(1, len(one.corrections)), _positive(one.corrections[1:])
            axes.plot(levels, values, "--", markerfacecolor="white", **canvas.pen(one.place))
    if series[0].corrections is not None and count > 1:
        ink = GREY if several else canvas.colour(0)
        entries += [(Line2D([], [], color=ink, ls=s), t) for s, t in (("-", "value"), ("--", "correction"))]
    if limit:
        axes.axhline(limit, color=GREY, linestyle=":")
    axes.set(yscale="log", xlabel="level", ylabel=unit, xlim=(-0.3, count - 0.7))
    low, high = axes.dataLim.intervaly
    for one in series:  # after the lower end is chosen, since a bar may reach 0
        if one.corrections is not None and one.reach is not None:
            lower, upper = (one.corrections[1:] + sign * one.reach[1:] for sign in (-1, 1))
            ink, levels = canvas.colour(one.place), range(1, len(one.reach))
            axes.vlines(levels, np.maximum(lower, low / 10), upper, color=ink, alpha=0.35, linewidth=3)
            high = np.fmax.reduce(upper, initial=high)
    axes.set_ylim(low / 2, high * 2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    canvas.logarithmic(axes.yaxis, *axes.get_ylim())
    canvas.legend(axes, entries)


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)

"""The density and the distribution function of a quantity, with their errors."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import GREY, Plot
from mlmcuq.report.figures.runs import Run, having
from mlmcuq.report.figures.smooth_density import smoothed
from mlmcuq.report.outcomes import RISKS, called
from mlmcuq.report.summary import INTERVAL_WIDTH, Summary

Laws = list[tuple[int, str, Summary]]
"""Each run's place, its file, and the `distribution` of its summary."""
READING = (
    "Where the density is high, outcomes are likely. The bar under it spans the 5% to 95% range, with a dot "
    "at the median. The cumulative probability is that of being at or below each value, and its dots are "
    "quantiles. The shaded bands are numerical errors (95%)."
)


def of_quantity(runs: Sequence[Run], name: str) -> list[Plot]:
    laws = [
        (place, run.file, law)
        for place, run in having(runs, name)
        if (law := run.summary["quantities"][name]["distribution"])
        and _varies(run.summary["quantities"][name])
    ]
    if not laws:
        return []
    run, size = runs[laws[0][0]], (5.2, 2.6)
    shown, draw = called(run.summary, name), partial(_draw, laws, run.axis_label(name), len(runs) > 1)
    caption = "Dotted lines are thresholds." * bool(_thresholds(laws))
    found = [
        Plot(f"{name}-distribution", f"{shown}: cumulative probability", caption, partial(draw, "cdf"), size)
    ]
    if any(any(law["density"]) for _, _, law in laws):  # a discrete quantity has none
        gaps = "It has gaps where it is not known."
        caption = gaps * any(_has_gaps(law["density"]) for _, _, law in laws)
        if any(_has_atom(law) for _, _, law in laws):
            caption = "It leaves out the single values at which the cumulative probability jumps."
        found.insert(0, Plot(f"{name}-density", f"{shown}: density", caption, partial(draw, "density"), size))
    return found


def _varies(quantity: Summary) -> bool:
    grid = quantity["distribution"]["grid"]
    varies = quantity["variance"] != 0 and not quantity["is_probability"]
    return varies and len(grid) > 1 and grid[-1] - grid[0] > 1e-9 * abs(grid[0])


def _has_atom(law: Summary) -> bool:
    """The least sample makes a jump too, but one within the error."""
    steps, least = np.diff(law["grid"]), np.fmax(0.01, INTERVAL_WIDTH * np.array(law["cdf_error"][1:], float))
    return bool(((steps < 1e-9 * steps.sum()) & (np.diff(law["cdf"]) > least)).any())


def _has_gaps(density: Sequence[float | None]) -> bool:
    return bool((np.diff(np.flatnonzero(np.isfinite(np.array(density, float)))) > 1).any())


def _thresholds(laws: Laws) -> list[float]:
    return sorted({one["threshold"] for _, _, law in laws for key in RISKS.values() for one in law[key]})


def _draw(laws: Laws, name: str, several: bool, key: str, axes: Axes) -> None:
    entries: list[tuple[Artist, str]] = []
    for place, file, law in laws:
        grid, values, error = (np.array(law[part], dtype=float) for part in ("grid", key, f"{key}_error"))
        if key == "density":
            values, error = smoothed(grid, values, error)
        ink, reach = canvas.colour(place), INTERVAL_WIDTH * error
        band = np.clip([values - reach, values + reach], 0, 1 if key == "cdf" else None)
        axes.fill_between(grid, band[0], band[1], color=ink, alpha=0.22, linewidth=0)
        entries += [(axes.plot(grid, values, color=ink, linewidth=1.4)[0], file)] * several
        if key == "cdf":
            shares = [float(share.removesuffix("%")) / 100 for share in law["quantiles"]]
            places = np.array([quantile["value"] for quantile in law["quantiles"].values()], dtype=float)
            axes.plot(places, shares, "o", color=ink)
        else:
            places = np.array(
                [law["quantiles"][share]["value"] for share in ("5%", "50%", "95%")], dtype=float
            )
            foot = [0.05 + 0.05 * place] * 3
            style: Summary = {"color": ink, "transform": axes.get_xaxis_transform()}
            axes.plot(places, foot, "o-", markevery=[1], markersize=7, linewidth=2.5, **style)
    axes.set_xlim(axes.get_xlim())  # a far threshold would squeeze the curve
    for threshold in _thresholds(laws):
        axes.axvline(threshold, color=GREY, linestyle=":")
    axes.set(xlabel=canvas.label(name), ylabel="cumulative probability" if key == "cdf" else "density")
    axes.set_ylim(0, 1.02 if key == "cdf" else None)
    if key == "cdf":
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    canvas.legend(axes, entries)

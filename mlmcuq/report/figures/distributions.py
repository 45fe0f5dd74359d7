"""The density and the distribution function of a quantity, with their errors."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import GREY, Plot
from mlmcuq.report.figures.runs import Run, having
from mlmcuq.report.summary import INTERVAL_WIDTH, Summary

Laws = list[tuple[int, str, Summary]]
"""Each run's place, its file, and the `distribution` of its summary."""


def of_quantity(runs: Sequence[Run], name: str) -> list[Plot]:
    laws = [
        (place, run.file, law)
        for place, run in having(runs, name)
        if (law := run.summary["quantities"][name]["distribution"])
        and _varies(run.summary["quantities"][name])
    ]
    if not laws:
        return []
    band, size = "The band is its 95% interval.", (5.2, 2.8)
    marks = " Dots are quantiles." + " Dotted lines are thresholds." * bool(_thresholds(laws))
    draw = partial(_draw, laws, runs[laws[0][0]].axis_label(name), len(runs) > 1)
    title = f"Distribution function of {name}"
    found = [Plot(f"{name}-distribution", title, band + marks, partial(draw, "cdf"), size)]
    if any(any(law["density"]) for _, _, law in laws):  # a discrete quantity has none
        if any(None in law["density"] for _, _, law in laws):
            band += " It has gaps where it is unknown, as at a jump of the distribution function."
        found.insert(0, Plot(f"{name}-density", f"Density of {name}", band, partial(draw, "density"), size))
    return found


def _varies(quantity: Summary) -> bool:
    grid = quantity["distribution"]["grid"]
    return quantity["variance"] != 0 and len(grid) > 1 and grid[-1] - grid[0] > 1e-9 * abs(grid[0])


def _thresholds(laws: Laws) -> list[float]:
    return sorted({one["threshold"] for _, _, law in laws for one in law["exceedance"]})


def _draw(laws: Laws, name: str, several: bool, key: str, axes: Axes) -> None:
    entries: list[tuple[Artist, str]] = []
    for place, file, law in laws:
        grid, values, error = (np.array(law[part], dtype=float) for part in ("grid", key, f"{key}_error"))
        ink, reach = canvas.colour(place), INTERVAL_WIDTH * error
        band = np.clip([values - reach, values + reach], 0, 1 if key == "cdf" else None)
        axes.fill_between(grid, band[0], band[1], color=ink, alpha=0.22, linewidth=0)
        entries += [(axes.plot(grid, values, color=ink, linewidth=1.4)[0], file)] * several
        if key == "cdf":
            shares = [float(share.removesuffix("%")) / 100 for share in law["quantiles"]]
            places = np.array([quantile["value"] for quantile in law["quantiles"].values()], dtype=float)
            axes.plot(places, shares, "o", color=ink)
    axes.set_xlim(axes.get_xlim())  # a far threshold would squeeze the curve
    for threshold in _thresholds(laws):
        axes.axvline(threshold, color=GREY, linestyle=":")
    axes.set(xlabel=canvas.label(name), ylabel="cumulative probability" if key == "cdf" else "density")
    axes.set_ylim(0, 1.02 if key == "cdf" else None)
    axes.xaxis.set_major_locator(MaxNLocator(6))
    canvas.legend(axes, entries)

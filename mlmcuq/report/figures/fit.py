"""How well a posterior matches its observations, and what they have changed."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mlmcuq.arrays import Floats
from mlmcuq.report.document import with_unit
from mlmcuq.report.figures import canvas, maps, marks
from mlmcuq.report.figures.canvas import GREY, Plot
from mlmcuq.report.figures.runs import Run
from mlmcuq.store import hdf5

Rows = Sequence[dict[str, Any]]
RESIDUAL = "observed − simulated, over noise_sd"
BINS = 30


def fit(run: Run, names: Sequence[str]) -> list[Plot]:
    if not (rows := run.result.inference.get("fit")):
        return []
    found, placed = [], [row for row in rows if row["at"]]
    if placed:  # the others have units of their own
        caption = "Bars reach two standard deviations of the posterior, and the band two of the median noise."
        found.append(Plot("fit", "Observed against simulated", caption, partial(_against, placed)))
        caption = (
            "A patch of one colour suggests that the model lacks something there. A place shows its mean."
        )
        found.append(Plot("residuals", "Residuals on the map", caption, partial(_on_map, placed), (4.6, 3.2)))
    if any(row["time"] for row in placed):
        caption = "Dots are observed, and lines simulated, with a colour for each point."
        found.append(
            Plot("fit-in-time", "The fit in time", caption, partial(_in_time, placed, run.time_unit))
        )
    found += maps.of_posterior(run)
    if "prior" in (held := hdf5.read_chains(run.path)):
        caption = f"The prior is from {len(held['prior']):,} samples."
        for q, name in enumerate(run.result.names):
            prior, posterior = held["prior"][:, q], held["draws"]["values"][:, :, -1, q].ravel()
            if (
                name in names
                and q not in run.result.field_columns
                and np.ptp(prior) > 1e-9 * np.abs(prior).max()
            ):
                draw = partial(_changed, prior, posterior, run.axis_label(name))
                found.append(Plot(f"{name}-prior", f"Prior and posterior of {name}", caption, draw))
    return found


def _columns(rows: Rows, *keys: str) -> list[Floats]:
    return [np.array([row[key] for row in rows]) for key in keys]


def _against(rows: Rows, axes: Axes) -> None:
    observed, simulated, spread, noise = _columns(rows, "observed", "simulated", "simulated_sd", "noise_sd")
    reach = 2 * np.median(noise)
    ends = np.array([observed.min() - reach, observed.max() + reach])
    axes.fill_between(ends, ends - reach, ends + reach, color=GREY, alpha=0.2, linewidth=0)
    axes.plot(ends, ends, color=GREY, linewidth=0.8)
    axes.errorbar(observed, simulated, 2 * spread, linestyle="", linewidth=0.8, markersize=3, **canvas.pen(0))
    axes.set(xlabel="observed", ylabel="simulated")


def _on_map(rows: Rows, axes: Axes) -> None:
    points, observed, simulated, noise = _columns(rows, "at", "observed", "simulated", "noise_sd")
    places, which = np.unique(points[:, :2], axis=0, return_inverse=True)
    residuals = np.bincount(which.ravel(), (observed - simulated) / noise) / np.bincount(which.ravel())
    reach = max(2, np.abs(residuals).max())
    few = len(places) <= marks.MOST_NAMES
    dots = axes.scatter(
        places[:, 0],
        places[:, 1],
        90 if few else 30,
        c=residuals,
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
        edgecolors=GREY,
    )
    names = {tuple(row["at"][:2]): row["name"] for row in rows if few and not row["name"].startswith("row ")}
    for place, name in names.items():
        axes.annotate(
            canvas.label(name), place, (0, 7), textcoords="offset points", ha="center", size=marks.FONT
        )
    axes.set(xmargin=0.1, ymargin=0.1)
    axes.figure.colorbar(dots, ax=axes, label=RESIDUAL)
    axes.set_aspect("equal", "datalim")
    axes.xaxis.set_major_locator(MaxNLocator(4))


def _in_time(rows: Rows, unit: str | None, axes: Axes) -> None:
    entries = []
    for place, point in enumerate(dict.fromkeys(tuple(row["at"]) for row in rows)):
        series = sorted((row for row in rows if tuple(row["at"]) == point), key=lambda row: row["time"])
        times, observed, simulated = _columns(series, "time", "observed", "simulated")
        axes.plot(times, simulated, color=canvas.colour(place), linewidth=1)
        (dots,) = axes.plot(times, observed, linestyle="", markersize=3, **canvas.pen(place))
        entries.append((dots, series[0]["name"]))
    axes.set(xlabel=canvas.label(with_unit("time", unit)), ylabel="value")
    if len(entries) <= len(canvas.COLOURS):
        canvas.legend(axes, entries)


def _changed(prior: Floats, posterior: Floats, label: str, axes: Axes) -> None:
    """Each leaves out its farthest few values, which would squeeze the rest."""
    entries = []
    for name, values, ink in (("prior", prior, GREY), ("posterior", posterior, canvas.colour(0))):
        low, high = np.quantile(values, [0.002, 0.998])
        counts, edges = np.histogram(values, min(BINS, int(len(values) ** 0.5)), (low, high))
        steps = axes.stairs(counts / np.diff(edges) / len(values), edges, fill=True, color=ink, alpha=0.5)
        entries.append((steps, name))
    axes.set(xlabel=canvas.label(label), ylabel="density")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    canvas.legend(axes, entries)

"""Fields in space: one realisation, and the maps that quantities ask for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from mlmcuq.arrays import Floats
from mlmcuq.estimators.map_errors import MapAnswer
from mlmcuq.estimators.maps import Map
from mlmcuq.report.document import number
from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.raster import Raster, plane_axes
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.map_tables import subject
from mlmcuq.store.picture import Picture, section

WIDTH, TALLEST, PIXELS_PER_INCH = 5.2, 3.4, 160
MARGINS = 1.6, 0.6
"""Inches beside and under a map, for its labels and scale."""
THINNEST = 1 / 6
"""A domain that is more slender is stretched."""
ROUNDING = 1e-9
STEPS = 1, 2, 5, 10
MOST_MAPS = 24
PROBABILITIES = 0, 0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95, 1
PEAK = 0.995
"""Where so few pixels would take up most of a scale, as at a well, it ends at this quantile."""


@dataclass(frozen=True)
class Look:
    title: str
    colours: str = "viridis"
    scale: str = "bands"
    """Or `smooth`, `log` or `probability`, or `peaked` for bands that leave a narrow peak out."""


MEANS = {
    "drawdown": ("YlGnBu", "peaked"),
    "coefficient": ("viridis", "log"),
    "log10_coefficient": ("viridis", "smooth"),
}


def realisation(run: Run) -> list[Plot]:
    if not (picture := run.result.picture):
        return []
    what = "One draw from the prior" if run.result.inference else "One realisation"
    if run.summary.get("event", {}).get("pictured"):
        what = f"A typical realisation with {run.summary['event']['name']}"
    looks = {
        "coefficient": Look(run.coefficient.capitalize(), scale="log"),
        "pressure": Look(run.solution.capitalize(), "RdYlBu_r"),
    }
    caption = f"{what}, on {picture.mesh_cells:,} cells."
    if "theta" in picture.on_cells:
        looks = {"theta": Look("Random field", scale="smooth")}
        return [replace(plot, name="random field") for plot in _maps(picture, looks, caption)]
    if _uniform(coefficient := picture.on_cells["coefficient"]):
        del looks["coefficient"]
        caption += f" The {run.coefficient} is {number(coefficient[0], 6)} throughout."
    return _maps(picture, looks, caption)


def of_quantities(run: Run, wanted: Sequence[str] = ()) -> list[Plot]:
    """Of the maps among the `wanted`, or of all if there are none among them."""
    found = run.maps()
    names = [name for name in wanted if name in found] or list(found)[:MOST_MAPS]
    first = {found[name].asked: name for name in reversed(names)}
    return [plot for name in names if name in first.values() for plot in _of_map(run, name, found[name])]


def _of_map(run: Run, name: str, found: MapAnswer) -> list[Plot]:
    asked, finest, text = found.asked, found.vertices, subject(found.asked, run.solution, run.coefficient)
    values = {"mean": found.mean, "deviation": np.sqrt(found.variance), "error": found.rmse}
    at_points, on_cells = ({}, values) if asked.on_cells else (values, {})
    picture = section(finest.points, finest.cells, int(finest.dimension), at_points, on_cells)
    spread = "log" if asked.of == "coefficient" and not asked.is_probability else "peaked"
    looks = {
        "mean": Look(f"Mean {text}", *MEANS.get(str(asked.of), ("RdYlBu_r",))),
        "deviation": Look(f"Standard deviation of the {text}", "magma", spread if asked.of else "bands"),
        "error": Look(f"Error (rmse) of the mean {text}", "Reds", spread),
    }
    if asked.is_probability:
        looks = {
            "mean": Look(text[0].upper() + text[1:], "YlGnBu", "probability"),
            "error": Look("Error (rmse) of that probability", "Reds", spread),
        }
    for part in looks.keys() - {"mean"}:  # nothing may be random, or there may be one sample
        if not values[part].max() > ROUNDING * np.abs(found.mean).max():
            del looks[part]
    caption = f"From all the samples, on {picture.mesh_cells:,} cells."
    if run.config["model"]["kind"] == "embedded":
        caption += " Outside its shape, a sample counts with the pressure given on it, or 0."
    if asked == Map():
        return [_as_released(plot, text) for plot in _maps(picture, looks, caption)]
    if found.mean.std() < 1.5 * np.sqrt(np.mean(found.rmse**2)):
        caption += " The map varies hardly more than its error, so its pattern may be noise."
    return [
        replace(plot, name=f"{name}-{part}", title=f"{run.axis_label(name)}: {plot.title}")
        for part, plot in zip(looks, _maps(picture, looks, caption), strict=True)
    ]


def _as_released(plot: Plot, text: str) -> Plot:
    """Users' documents include these figures by their files' names."""
    return replace(plot, name=plot.title.lower().replace(text, "pressure"))


def _maps(picture: Picture, looks: dict[str, Look], caption: str) -> list[Plot]:
    across, up = np.ptp(picture.points[:, plane_axes(picture)], axis=0)
    shape = float(np.clip(up / across, THINNEST, 1 / THINNEST))
    width = min(WIDTH - MARGINS[0], TALLEST / shape)
    if picture.dimension == 3:
        digits = 3 + int(np.log10(max(1, abs(picture.position) / max(across, up))))
        caption += f" The section at {'xyz'[picture.axis]} = {number(picture.position, digits)}."
    if shape != up / across:
        caption += " The axes have different scales."
    pixels = round(PIXELS_PER_INCH * width), round(PIXELS_PER_INCH * width * shape)
    raster = cache(partial(Raster, picture, pixels))
    size = WIDTH, max(width * shape, 1.1) + MARGINS[1]
    return [
        Plot(name, look.title, caption, partial(_draw, picture, raster, shape, name, look), size)
        for name, look in looks.items()
    ]


def _uniform(values: Floats) -> bool:
    return bool(np.nanmax(values) - np.nanmin(values) <= ROUNDING * np.nanmax(np.abs(values)))


def _draw(
    picture: Picture, made: Callable[[], Raster], shape: float, name: str, look: Look, axes: Axes
) -> None:
    raster = made()
    values, (left, bottom), (right, top) = raster.image(name), raster.low, raster.high
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    ticks: Any = None
    scale: Normalize
    beyond = False
    if look.scale == "probability":
        scale, ticks = BoundaryNorm(PROBABILITIES, 256, clip=True), [0.05, 0.25, 0.5, 0.75, 0.95]
    elif _uniform(values):
        ticks = [low]
        scale = Normalize(low - (abs(low) or 1), high + (abs(low) or 1))
    elif look.scale == "log" and high > 4 * (least := float(values[values > 0].min())):
        low, scale = least, LogNorm(least, high, clip=True)
        values = np.maximum(values, low)
    elif look.scale in ("log", "smooth"):
        scale = Normalize(low, high)
    else:  # the edges of bands are contours
        most = float(np.nanquantile(values, PEAK))
        if beyond := look.scale == "peaked" and low < most < low + 0.6 * (high - low):
            high = most
        slack = 1e-6 * (high - low)
        edges = MaxNLocator(20, steps=STEPS).tick_values(low + slack, high - slack)
        scale = BoundaryNorm(edges, 256, clip=True)
        ticks = edges[:: 1 + len(edges) // (6 if shape > 0.3 else 3)]
    extent, aspect = (left, right, bottom, top), shape * (right - left) / (top - bottom)
    image = axes.imshow(values, look.colours, scale, origin="lower", extent=extent, aspect=aspect)
    across, up = ("xyz"[axis] for axis in plane_axes(picture))
    axes.set(xlabel=across, ylabel=up)
    axes.grid(False)
    axes.xaxis.set_major_locator(MaxNLocator(5 if shape < 1.5 else 2, steps=STEPS, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(5 if shape > 0.3 else 2, steps=STEPS))
    slender = 20 * min(1.3 * shape, 1)
    ends = "max" if beyond else "neither"
    bar = axes.figure.colorbar(
        image, ax=axes, ticks=ticks, extend=ends, aspect=slender, fraction=0.3, pad=0.03
    )
    bar.minorticks_off()
    if isinstance(scale, LogNorm):
        canvas.logarithmic(bar.ax.yaxis, low, high)

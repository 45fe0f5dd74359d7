"""Fields in space: one realisation, and the mean."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from mlmcuq.arrays import Floats
from mlmcuq.report.document import number
from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.raster import Raster, plane_axes
from mlmcuq.report.figures.runs import Run
from mlmcuq.store.picture import Picture

WIDTH, TALLEST, PIXELS_PER_INCH = 5.2, 3.4, 160
MARGINS = 1.6, 0.6
"""Inches beside and under a map, for its labels and scale."""
THINNEST = 1 / 6
"""A domain that is more slender is stretched."""
ROUNDING = 1e-9
STEPS = 1, 2, 5, 10
COLOUR_MAPS = {"pressure": "RdYlBu_r", "mean": "RdYlBu_r", "deviation": "magma"}


def realisation(run: Run) -> list[Plot]:
    if not (picture := run.result.picture):
        return []
    what = "One draw from the prior" if run.result.inference else "One realisation"
    titles = {"coefficient": "Coefficient", "pressure": "Pressure"}
    caption = f"{what}, on {picture.mesh_cells:,} cells."
    if "theta" in picture.on_cells:
        return _maps(picture, {"theta": "Random field"}, caption)
    if _uniform(coefficient := picture.on_cells["coefficient"]):
        del titles["coefficient"]
        caption += f" The coefficient is {number(coefficient[0], 6)} throughout."
    return _maps(picture, titles, caption)


def mean_field(run: Run) -> list[Plot]:
    if not (picture := run.mean_field()):
        return []
    titles = {"mean": "Mean pressure", "deviation": "Standard deviation of the pressure"}
    mean, deviation = picture.at_points.values()
    if not deviation.max() > ROUNDING * np.abs(mean).max():  # nothing is random, or there is one sample
        del titles["deviation"]
    caption = f"From all the samples, on {picture.mesh_cells:,} cells."
    if run.config["model"]["kind"] == "embedded":
        caption += " Outside its shape, a sample counts with the pressure given on it, or 0."
    return _maps(picture, titles, caption)


def _maps(picture: Picture, titles: dict[str, str], caption: str) -> list[Plot]:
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
        Plot(title.lower(), title, caption, partial(_draw, picture, raster, shape, name), size)
        for name, title in titles.items()
    ]


def _uniform(values: Floats) -> bool:
    return bool(np.nanmax(values) - np.nanmin(values) <= ROUNDING * np.nanmax(np.abs(values)))


def _draw(picture: Picture, made: Callable[[], Raster], shape: float, name: str, axes: Axes) -> None:
    raster = made()
    values, (left, bottom), (right, top) = raster.image(name), raster.low, raster.high
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    ticks: Any = None
    if _uniform(values):
        ticks = [low]
        scale = Normalize(low - (abs(low) or 1), high + (abs(low) or 1))
    elif name in ("coefficient", "theta"):
        scale = LogNorm(low, high) if name == "coefficient" and high > 4 * low else Normalize(low, high)
    else:  # the edges of bands are contours
        slack = 1e-6 * (high - low)
        edges = MaxNLocator(20, steps=STEPS).tick_values(low + slack, high - slack)
        scale = BoundaryNorm(edges, 256, clip=True)
        ticks = edges[:: 1 + len(edges) // (6 if shape > 0.3 else 3)]
    extent, aspect = (left, right, bottom, top), shape * (right - left) / (top - bottom)
    image = axes.imshow(values, COLOUR_MAPS.get(name), scale, origin="lower", extent=extent, aspect=aspect)
    across, up = ("xyz"[axis] for axis in plane_axes(picture))
    axes.set(xlabel=across, ylabel=up)
    axes.grid(False)
    axes.xaxis.set_major_locator(MaxNLocator(5 if shape < 1.5 else 2, steps=STEPS, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(5 if shape > 0.3 else 2, steps=STEPS))
    slender = 20 * min(1.3 * shape, 1)
    bar = axes.figure.colorbar(image, ax=axes, ticks=ticks, aspect=slender, fraction=0.3, pad=0.03)
    bar.minorticks_off()
    if isinstance(scale, LogNorm):
        canvas.logarithmic(bar.ax.yaxis, low, high)

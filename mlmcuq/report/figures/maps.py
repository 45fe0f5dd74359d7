"""Fields in space: one realisation, and the maps that quantities ask for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mlmcuq.arrays import Floats
from mlmcuq.estimators.map_errors import MapAnswer
from mlmcuq.estimators.maps import Map
from mlmcuq.report.document import number
from mlmcuq.report.figures import canvas, marks
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.raster import Raster, plane_axes
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.map_tables import subject
from mlmcuq.store.landmarks import Landmark, focus
from mlmcuq.store.picture import Picture, section

WIDTH, TALLEST, PIXELS_PER_INCH = 5.2, 3.4, 160
MARGINS = 1.6, 0.6
"""Inches beside and under a map, for its labels and scale."""
THINNEST, THINNEST_SECTION = 1 / 6, 1 / 3
"""A domain that is more slender is stretched."""
ROUNDING = 1e-9
STEPS = 1, 2, 5, 10
MOST_MAPS = 24
PROBABILITIES = 0, 0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95, 1
PEAK = 0.995
"""Where so few pixels would take up most of a scale, as at a well, it ends at this quantile."""
ERROR = "This is the rmse at each place. The 95% interval reaches twice as far."
ENDINGS = {"mean": "map", "deviation": "deviation", "error": "error"}
"""Of a map's files. NAME-mean is the plot of its levels."""
PLAIN_FILES = {
    "mean": "mean-pressure",
    "deviation": "standard-deviation-of-the-pressure",
    "error": "error-rmse-of-the-mean-pressure",
}
"""Of a map without `of`. Users' documents include these figures by name."""


@dataclass(frozen=True)
class Look:
    file: str
    title: str
    colours: str = "viridis"
    scale: str = "bands"
    """Or `smooth`, `log` or `probability`, or `peaked` for bands that leave a narrow peak out."""
    caption: str = ""


MEANS = {
    "drawdown": ("YlGnBu", "peaked"),
    "coefficient": ("viridis", "log"),
    "log10_coefficient": ("viridis", "smooth"),
}


def realisation(run: Run) -> list[Plot]:
    if not (picture := run.result.picture):
        return []
    what = "One possible case"
    if chains := run.result.inference:
        what += " that fits the observations" if chains.get("pictured") else " before the observations"
    if run.summary.get("event", {}).get("pictured"):
        what = f"A typical realisation with {run.summary['event']['name']}"
    caption = f"{what}, as an example. It is not the answer."
    if "theta" in picture.on_cells:
        return _maps(run, picture, {"theta": Look("random field", "Random field", scale="smooth")}, caption)
    looks = {
        "coefficient": Look("coefficient", run.coefficient.capitalize(), scale="log"),
        "pressure": Look("pressure", run.solution.capitalize(), "RdYlBu_r"),
    }
    if all(_uniform(plane.on_cells["coefficient"]) for plane in _planes(picture)):
        del looks["coefficient"]
        caption += f" The {run.coefficient} is {number(picture.on_cells['coefficient'][0], 6)} throughout."
    return _maps(run, picture, looks, caption)


def of_posterior(run: Run) -> list[Plot]:
    """Where the chains' last states agree, and where they differ."""
    if not (picture := run.result.picture) or "mean" not in picture.on_cells:
        return []
    caption = f"From {run.result.inference['pictured']} draws of the posterior, so its fine detail is noise."
    caption += " It shows the highest active cells." * (run.config["model"]["kind"] == "modflow")
    if "theta" in picture.on_cells:
        mean, scale, logarithm = "mean of the random field", "smooth", "the random field"
    else:
        mean, scale, logarithm = f"{run.coefficient} (geometric mean)", "log", "log₁₀ k"
    spread = f"Posterior standard deviation of {logarithm}"
    looks = {
        "mean": Look("posterior-mean", f"Posterior {mean}", scale=scale),
        "deviation": Look("posterior-deviation", spread, "magma", "smooth", "Dark is well known."),
    }
    return _maps(run, picture, looks, caption) if picture.on_cells["deviation"].max() > ROUNDING else []


def of_quantities(run: Run, wanted: Sequence[str] = ()) -> list[Plot]:
    """Of the maps among the `wanted`, or of all if there are none among them."""
    found = run.maps()
    names = [name for name in wanted if name in found] or list(found)[:MOST_MAPS]
    first = {found[name].asked: name for name in reversed(names)}
    return [plot for name in names if name in first.values() for plot in _of_map(run, name, found[name])]


def _of_map(run: Run, name: str, found: MapAnswer) -> list[Plot]:
    asked, finest = found.asked, found.vertices
    text = subject(asked, run.solution, run.coefficient, run.time_unit)
    values = {"mean": found.mean, "deviation": np.sqrt(found.variance), "error": found.rmse}
    at_points, on_cells = ({}, values) if asked.on_cells else (values, {})
    through = focus(run.result.landmarks)
    picture = section(finest.points, finest.cells, int(finest.dimension), at_points, on_cells, through)
    spread = "log" if asked.of == "coefficient" and not asked.is_probability else "peaked"
    files = PLAIN_FILES if asked == Map() else {part: f"{name}-{end}" for part, end in ENDINGS.items()}
    looks = {
        "mean": Look(files["mean"], f"Mean {text}", *MEANS.get(str(asked.of), ("RdYlBu_r",))),
        "deviation": Look(
            files["deviation"],
            f"Standard deviation of the {text}",
            "magma",
            spread if asked.of else "bands",
            "How far the real value may lie from the mean.",
        ),
        "error": Look(files["error"], f"Numerical error of the mean {text}", "Reds", spread, ERROR),
    }
    if asked.is_probability:
        looks = {
            "mean": Look(files["mean"], text[0].upper() + text[1:], "YlGnBu", "probability"),
            "error": Look(files["error"], "Numerical error of that probability", "Reds", spread, ERROR),
        }
    for part in looks.keys() - {"mean"}:  # nothing may be random, or there may be one sample
        if not values[part].max() > ROUNDING * np.abs(found.mean).max():
            del looks[part]
    note = ""
    if run.config["model"]["kind"] == "embedded":
        note += " Outside its shape, a sample counts with the head given on it, or 0."
    if found.mean.std() < 1.5 * np.sqrt(np.mean(found.rmse**2)):
        note += " The map varies hardly more than its error, so its pattern may be noise."
    looks["mean"] = replace(looks["mean"], caption=note.strip())
    if asked != Map() or run.axis_label(name) != name:
        looks = {
            part: replace(look, title=f"{run.axis_label(name)}: {look.title}") for part, look in looks.items()
        }
    return _maps(run, picture, looks, "")


def _planes(picture: Picture) -> list[Picture]:
    return [picture, *filter(None, [picture.vertical])]


def _maps(run: Run, picture: Picture, looks: dict[str, Look], caption: str) -> list[Plot]:
    sheets = [Sheet(plane, marks.on_plane(run, plane)) for plane in _planes(picture)]
    return [
        Plot(
            look.file + "-section" * (sheet is not sheets[0]),
            look.title,
            " ".join(filter(None, [look.caption, caption, *sheet.remarks])),
            partial(_draw, sheet, name, look),
            sheet.size,
        )
        for name, look in looks.items()
        if name in picture.at_points | picture.on_cells
        for sheet in sheets
    ]


@dataclass(frozen=True)
class Sheet:
    """What the maps of one plane share."""

    picture: Picture
    marks: Sequence[Landmark]

    @cached_property
    def extents(self) -> Floats:
        return np.ptp(self.picture.points[:, plane_axes(self.picture)], axis=0)

    @cached_property
    def shape(self) -> float:
        """Its height over its width, as drawn."""
        thinnest = THINNEST if self.picture.axis == 2 else THINNEST_SECTION
        return float(np.clip(self.extents[1] / self.extents[0], thinnest, 1 / THINNEST))

    @cached_property
    def inches(self) -> tuple[float, float]:
        width = min(WIDTH - MARGINS[0], TALLEST / self.shape)
        return width, width * self.shape

    @property
    def size(self) -> tuple[float, float]:
        legend = 0.25 * any(mark.kind in marks.SYMBOLS for mark in self.marks)
        return WIDTH, max(self.inches[1], 1.1) + MARGINS[1] + legend

    @cached_property
    def raster(self) -> Raster:
        across, up = (round(PIXELS_PER_INCH * length) for length in self.inches)
        return Raster(self.picture, (across, up))

    @property
    def remarks(self) -> Iterator[str]:
        picture, stretch = self.picture, self.shape * self.extents[0] / self.extents[1]
        if picture.dimension == 3:
            digits = 3 + int(np.log10(max(1, abs(picture.position) / float(self.extents.max()))))
            what = "In plan" if picture.axis == 2 else "A vertical section"
            yield f"{what}, at {'xyz'[picture.axis]} = {number(picture.position, digits)}."
        if abs(stretch - 1) > 1e-9:
            exaggerated = picture.axis != 2 and stretch > 1
            yield (
                f"Heights are stretched {number(stretch, 2)} times."
                if exaggerated
                else "The axes have different scales."
            )


def _uniform(values: Floats) -> bool:
    return bool(np.nanmax(values) - np.nanmin(values) <= ROUNDING * np.nanmax(np.abs(values)))


def _draw(sheet: Sheet, name: str, look: Look, axes: Axes) -> None:
    picture, raster, shape = sheet.picture, sheet.raster, sheet.shape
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
    if look.scale == "probability":
        bar.ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    marks.draw(axes, sheet.marks, sheet.inches)
    if isinstance(scale, LogNorm):
        canvas.logarithmic(bar.ax.yaxis, low, high)

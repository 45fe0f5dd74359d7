"""The coefficient's grid as it was read, for `mlmc check`: north and the top are up."""

import io
import warnings
from collections.abc import Sequence

import matplotlib.style
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mlmcuq.arrays import Floats
from mlmcuq.report.figures import canvas

PANEL = 4.2
"""Inches."""
THINNEST = 1 / 4
"""A view that is more slender is stretched."""
INACTIVE = "#d1d5db"


def draw(
    values: Floats,
    ticks: Sequence[Floats],
    axes: str,
    names: Sequence[str],
    outline: Floats | None,
    title: str,
) -> Figure:
    """A row for each block of `values` that differs from those before, and in 3D three slices in a row.

    `outline` is the mesh's boundary in 2D, as segments (count, 2, 2).
    """
    blocks: dict[int, list[str]] = {}
    for block, name in enumerate(names):
        same = next((other for other in blocks if np.array_equal(values[other], values[block])), block)
        blocks.setdefault(same, []).append(name)
    planes = [(0, 1)] if len(axes) == 2 else [(0, 1), (0, 2), (1, 2)]
    true_shapes = [np.ptp(ticks[up]) / np.ptp(ticks[across]) for across, up in planes]
    shapes = np.clip(true_shapes, THINNEST, 1 / THINNEST)
    height = min(float(shapes.max()), 1.2 if len(planes) == 1 else 0.8) * PANEL + 0.9
    size = PANEL * len(planes) + 2, height * len(blocks) + 0.7
    figure = Figure(size, layout="compressed" if len(planes) == 1 else "constrained")
    panels = figure.subplots(len(blocks), len(planes), squeeze=False)

    positive = values[values > 0]
    low, high = (positive.min(), positive.max()) if positive.size else (1, 1)
    norm = LogNorm(*((low, high) if high > 1.01 * low else (low / 2, 2 * high)))
    colours = matplotlib.colormaps["viridis"].with_extremes(bad=INACTIVE)
    for (block, labels), row in zip(blocks.items(), panels, strict=True):
        for (across, up), shape, panel in zip(planes, shapes, row, strict=True):
            plane, heading = values[block], ", ".join(map(canvas.label, dict.fromkeys(labels)))
            for cut in set(range(len(axes))) - {across, up}:
                cell = int(np.searchsorted(ticks[cut], ticks[cut][[0, -1]].mean(), side="right")) - 1
                plane = plane.take(cell, axis=cut)
                heading += f", at {axes[cut]} = {ticks[cut][cell : cell + 2].mean():.9g}"
            image = panel.pcolorfast(
                ticks[across], ticks[up], np.ma.masked_equal(plane.T, 0), norm=norm, cmap=colours
            )
            panel.set(title=heading, xlabel=axes[across], ylabel=axes[up], box_aspect=shape)
            panel.xaxis.set_major_locator(MaxNLocator(4 if shape < 1.5 else 2))
            panel.grid(False)
            if outline is not None:
                panel.add_collection(LineCollection(list(outline), colors=canvas.COLOURS[1], clip_on=False))
    scale = figure.colorbar(image, ax=panels, label="k", aspect=15 * len(blocks))
    canvas.logarithmic(scale.ax.yaxis, norm.vmin or 1, norm.vmax or 1)
    remarks = ["Grey cells are inactive."] * (positive.size < values.size)
    remarks += ["The line is the mesh's outline."] * (outline is not None)
    remarks += ["Thin views are stretched."] * bool((shapes != true_shapes).any())
    figure.suptitle(f"{canvas.label(title)}\n{' '.join(remarks)}".strip(), fontsize=10)
    return figure


def png(
    values: Floats,
    ticks: Sequence[Floats],
    axes: str,
    names: Sequence[str],
    outline: Floats | None,
    title: str,
) -> bytes:
    content = io.BytesIO()
    with matplotlib.style.context(["default", canvas.STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = draw(values, ticks, axes, names, outline, title)
        figure.savefig(content, format="png", dpi=150, bbox_inches="tight")
    return content.getvalue()

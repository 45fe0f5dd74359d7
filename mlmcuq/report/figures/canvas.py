"""The look of all plots, and their way out as SVG or PDF."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#444444")
"""Mostly Okabe and Ito's, which colour-blind readers can tell apart."""
MARKERS = "os^Dv"
GREY = "#6b7280"
SIZE = 3.7, 2.8
LONGEST_LABEL = 36
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
STYLE = {
    "text.parse_math": False,  # a name may hold dollar signs
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "grid.color": "#e8eaed",
    "lines.markersize": 4.5,
    "svg.fonttype": "none",  # the browser has fonts for every script
    "svg.hashsalt": "mlmcuq",
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}
NO_DATES: dict[str, dict[str, Any]] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


@dataclass(frozen=True)
class Plot:
    name: str
    """For its file."""
    title: str
    caption: str
    draw: Callable[[Axes], None]
    size: tuple[float, float] = SIZE
    """In inches."""

    def figure(self) -> Figure:
        figure = Figure(self.size, layout="compressed")
        self.draw(figure.add_subplot())
        return figure

    def saved(self, kind: str) -> bytes:
        """As `svg` or `pdf`. The user's own matplotlibrc has no say, since it might send names to TeX."""
        content = io.BytesIO()
        with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            self.figure().savefig(content, format=kind, dpi=200, metadata=NO_DATES[kind])
        return content.getvalue()


def pen(place: int) -> dict[str, Any]:
    return {"color": colour(place), "marker": MARKERS[place % len(MARKERS)]}


def colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def label(text: str) -> str:
    """A user's text, short enough for a plot, and without what XML cannot hold."""
    text, half = re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "?", text), LONGEST_LABEL // 2
    return text if len(text) <= LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Above the plot, where it hides nothing."""
    if not entries:
        return
    handles, texts = [handle for handle, _ in entries], [label(text) for _, text in entries]
    columns = max(1, 46 // (max(map(len, texts)) + 5))
    # A legend leaves out what starts with an underscore.
    texts = [f" {text}" if text.startswith("_") else text for text in texts]
    axes.figure.legend(handles, texts, loc="outside upper right", ncols=columns, columnspacing=1.2)


def logarithmic(axis: Axis, low: float, high: float) -> None:
    """Ticks for a logarithmic axis with those ends. Matplotlib's own labels are formulas, which are off."""
    if high < 4 * low:
        axis.set_major_locator(LogLocator(subs=range(1, 10)))
    elif high < 50 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value, low >= 1e-3 and high < 1e4)))
    axis.set_minor_formatter(NullFormatter())


def power_of_ten(value: float, written_out: bool) -> str:
    if written_out:
        return f"{value:g}"
    digits, exponent = f"{value:.3e}".split("e")
    return f"{float(digits):g}×".replace("1×", "") + "10" + str(int(exponent)).translate(SUPERSCRIPTS)

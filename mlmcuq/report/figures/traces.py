"""The draws of Markov chains, in order."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mlmcuq.arrays import Floats
from mlmcuq.report.figures import canvas
from mlmcuq.report.figures.canvas import Plot
from mlmcuq.report.figures.runs import Run
from mlmcuq.store import hdf5

CHAINS, DRAWS = 4, 600
"""The most that a plot shows."""


def traces(run: Run, names: Sequence[str]) -> list[Plot]:
    if not run.result.inference or "approximation" in run.result.inference:
        return []
    if not (draws := hdf5.read_chains(run.path).get("draws")):
        return []
    chains, count = draws["misfits"].shape[:2]
    step, unit = -(-count // DRAWS), "draw" if run.result.inference["draws"] else "draw of the burn-in"
    caption = f"{min(CHAINS, chains)} of {chains:,} chains" + f", at one draw in {step:,}" * (step > 1) + "."

    def plot(name: str, title: str, values: Floats, remark: str = "") -> Plot:
        shown = values[:CHAINS, ::step].copy()
        return Plot(
            f"{name}-trace", title, caption + remark, partial(_draw, shown, step, title, unit), (5.2, 2.4)
        )

    misfit = f" A good fit is near {run.result.inference['observations']:,}, the number of observations."
    return [
        *(
            plot(
                name,
                f"{'average' if run.definition(name).get('of') else 'norm'} of {name}"
                if q in run.result.field_columns
                else name,
                draws["values"][..., -1, q],
            )
            for q, name in enumerate(run.result.names)
            if name in names
        ),
        plot("misfit", "χ² of the observations", 2 * draws["misfits"][..., -1], misfit),
    ]


def _draw(chains: Floats, step: int, title: str, unit: str, axes: Axes) -> None:
    for place, values in enumerate(chains):
        axes.plot(step * np.arange(len(values)), values, color=canvas.colour(place), linewidth=0.6, alpha=0.8)
    axes.set(xlabel=unit, ylabel=canvas.label(title), xmargin=0)

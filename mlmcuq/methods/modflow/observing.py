"""Where and when a measurement was made, as one of the model's cells and time steps."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Literal

import numpy as np

from mlmcuq.config.errors import InputError, Key
from mlmcuq.meshes.mesh import position
from mlmcuq.methods.modflow import questions
from mlmcuq.methods.modflow.reading import Simulation
from mlmcuq.methods.modflow.section import AtStep, Head


class CellDrawdown(AtStep):
    kind: Literal["drawdown"] = "drawdown"
    cell: list[int]


class Observing:
    def __init__(self, simulation: Simulation, drawdowns: bool, key: Key) -> None:
        """`key` asks for the drawdowns."""
        if drawdowns:
            questions.check_drawdowns(simulation, key)
        self._simulation, self._grid, self._drawdowns = simulation, simulation.grid, drawdowns
        self._holding = cache(partial(questions.cell_holding, simulation, key=()))
        self.words = tuple(questions.WORDS[self._grid.kind].strip("[]").split(", "))
        """Of the numbers that name a cell."""
        self.timed = len(simulation.times) > 1

    def located(
        self, point: tuple[float, ...], numbers: Mapping[str, int], time: float | None
    ) -> tuple[Head | CellDrawdown, tuple[float, ...], float | None]:
        """The quantity to read, its cell's centre, and the time at which its step ends.

        The `numbers` are any of the `words`, `period` and `step`.
        """
        simulation, names = self._simulation, self._names(point, numbers)
        centre = self._grid.centres[questions.named_cell(simulation, names, ("cell",))]
        if self.timed and not time and "period" not in numbers:
            raise InputError("needs a time or a period, since the model has several time steps")
        when = (
            {name: numbers.get(name) for name in ("period", "step")}
            if "period" in numbers
            else {"time": time}
        )
        step = questions.step_of(simulation, Head(cell=names, **when), ()) if self.timed else 0
        period = int(simulation.periods[step])
        within = int((simulation.periods[: step + 1] == period).sum())
        quantity = (CellDrawdown if self._drawdowns else Head)(cell=names, period=period + 1, step=within)
        return quantity, tuple(centre.tolist()), float(simulation.times[step]) if self.timed else None

    def _names(self, point: tuple[float, ...], numbers: Mapping[str, int]) -> list[int]:
        grid = self._grid
        numbers = ({} if grid.is_layered else {"layer": 1}) | dict(numbers)
        if not point:
            if any(word not in numbers for word in self.words):
                raise InputError("needs a layer, since the model has several")
            return [numbers[word] for word in self.words]
        if not grid.placed:
            raise InputError("needs a node, since the DISU package has no CELL2D to say where the cells are")
        if len(point) < 2:
            raise InputError(f"needs x and y, not {list(point)}")
        layer = numbers.get("layer") if grid.kind != "disu" else None
        if grid.is_layered and not layer and len(point) < 3:
            raise InputError("needs a layer or z, since the model has several layers")
        place = point if grid.is_layered and not layer else point[:2]
        try:
            names = np.add(np.unravel_index(grid.nodes[self._holding(place)], grid.shape), 1).tolist()
        except InputError as error:
            raise InputError(f"{position(np.array(place))} {error.cause}") from None
        return [layer or names[0], *names[1:]]

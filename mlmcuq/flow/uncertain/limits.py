"""What a model's values must obey in every sample, such as that no conductance is negative."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Bools, Floats, Lanes
from mlmcuq.config.errors import InputError, Key, dotted
from mlmcuq.config.expressions import depends_on, evaluate, substituted
from mlmcuq.config.splitting import split
from mlmcuq.core.models import SampleError
from mlmcuq.flow.draw import Draw
from mlmcuq.flow.system import System
from mlmcuq.flow.uncertain.lanes import parts_of
from mlmcuq.flow.uncertain.values import UncertainValues

LIKELY, POSSIBLE = 4.5, 6.8
"""In standard deviations. A long run meets the first, and no normal that is drawn passes the second."""
TRIAL_BLOCKS, TRIAL_POINTS = 32, 400
CURE = "Bound the law, with uniform or truncated_normal, or bound the value, with max( ) or min( )"


@dataclass(frozen=True, eq=False)
class Limit:
    key: Key
    demand: str
    """It follows "must"."""
    test: str
    """An expression that is true where it is met."""
    positions: Floats

    def broken(self, draw: Draw, most_points: int | None = None) -> Bools:
        """(blocks, LANES)."""
        step = len(self.positions) // most_points + 1 if most_points else 1
        return np.broadcast_to((draw.at(self.test, self.positions[::step]) == 0).any(axis=1), draw("1").shape)


class Limits:
    def __init__(self, system: System, values: UncertainValues) -> None:
        self._values, self._group = values, system.group
        self._limits = [limit for limit in _limits(system, values) if depends_on(limit.test, values.names)]

    def check(self, values: Lanes, wanted: slice) -> None:
        """It is collective."""
        draw = Draw(self._values.names, values)
        for limit in self._limits:
            if (broken := self._group.max(limit.broken(draw).ravel()[wanted])).any():
                cause = f"{dotted(limit.key)} must {limit.demand}, and this sample's is not. {CURE}"
                raise SampleError(cause, int(broken.argmax()), limit.key)

    def try_laws(self) -> list[str]:
        """Refuses those that are likely to give an impossible value, and warns of those that could."""
        for limit, trial in self._trials(LIKELY):
            cause = f"must {limit.demand}, but is not when {trial}, as some samples would have it"
            raise InputError(f"{cause}. {CURE}", limit.key)
        return [
            f"{dotted(limit.key)} must {limit.demand}, but is not when {trial}. That is very rare, but a "
            f"sample that has it stops the run. {CURE}."
            for limit, trial in self._trials(POSSIBLE)
        ]

    def _trials(self, distance: float) -> Iterator[tuple[Limit, str]]:
        """The limits that are broken so far from the medians, along each axis or in some other direction."""
        names, random = self._values.names, np.random.default_rng(0)
        for limit in self._limits:
            used = np.array([depends_on(limit.test, [name]) for name in names])
            axes = np.eye(len(names))[used]
            others = (
                random.standard_normal((TRIAL_BLOCKS * LANES + -2 * len(axes) % LANES, len(names))) * used
            )
            normals = np.vstack([-axes, axes, others / np.linalg.norm(others, axis=1, keepdims=True)])
            values = self._values.parameters.at_points(
                distance * normals.reshape(-1, LANES, len(names)).swapaxes(1, 2)
            )
            if (broken := limit.broken(Draw(names, values), TRIAL_POINTS)).any():
                sample = self._values.parameters.sample(values, int(broken.argmax()))
                yield limit, " and ".join(f"{name} = {sample[name]:.4g}" for name in np.array(names)[used])


def _limits(system: System, values: UncertainValues) -> Iterator[Limit]:
    section, anywhere = values.section, np.zeros((1, 3))
    points = system.mesh.in_space(system.points.reshape(system.point_count, -1))

    def regions(name: str, value: Any) -> dict[Key, Floats]:
        """Also those that another rank holds, since all must ask the same questions."""
        key = ("model", *name.split("."))
        found = {(*key, "regions", region): points[:0] for region in getattr(value, "regions", ())}
        return found | {place: points[some] for place, _, some in parts_of(system, value, key)}

    places: dict[Key, Floats] = {
        ("model", leak.kind, leak.name): system.mesh.in_space(leak.spots.positions) for leak in system.leaks
    }
    for name in ("coefficient", "storage", "porosity", "thickness"):
        places |= regions(name, getattr(section, name))
    for key, text in values.texts.items():
        where = next((found for place, found in places.items() if key[: len(place)] == place), None)
        if where is not None and key[-1] not in ("head", "bottom", "angle", "dip", "roll"):
            scale, zero = values.scale(text), key[1] in ("rivers", "drains")
            if scale and values.is_lognormal(text) and key[1] != "porosity":
                continue
            test = f"0 {'<=' if zero else '<'} ({scale or text}) < 1e300"
            yield Limit(key, "be zero or more" if zero else "be positive", test, anywhere if scale else where)
            if key[1] == "porosity":
                highest = evaluate(substituted(text, values.medians), where).argsort()[-1:]
                yield Limit(key, "be at most 1", f"({text}) <= 1", where[highest] if scale else where)
        elif terms := split(text, values.names):
            if terms.keys() <= {"1", *values.names}:
                continue
            yield Limit(key, "be finite", f"abs({' + '.join(map('({})'.format, terms))}) < 1e300", anywhere)
        elif where is not None:
            yield Limit(key, "be finite", f"abs({text}) < 1e300", where)
    for name, river in section.rivers.items():
        if river.bottom is not None:
            key, test = ("model", "rivers", name), f"({river.head}) >= ({river.bottom})"
            yield Limit((*key, "head"), "be at or above the river's bottom", test, places[key])
    if (aquifer := section.unconfined) and aquifer.top is not None and values.under("unconfined"):
        numbers = np.arange(len(points))
        for key, top, above in parts_of(system, aquifer.top, ("model", "unconfined", "top")):
            for _, bottom, below in parts_of(system, aquifer.bottom, ("model", "unconfined", "bottom")):
                both = points[np.intersect1d(numbers[above], numbers[below])]
                if len(both) and system.group.size == 1:
                    yield Limit(key, "be above the bottom", f"({top}) > ({bottom})", both)

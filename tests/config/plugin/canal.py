"""An input, a term and a quantity for mlmcuq."""

from typing import Literal

import numpy as np

from mlmcuq.config import traits
from mlmcuq.config.parts import InputSection, QuantitySection
from mlmcuq.config.values import Name, Positive, Section
from mlmcuq.core.inputs import Input, Sampler
from mlmcuq.flow.data import Condition
from mlmcuq.flow.state import Pressures
from mlmcuq.flow.terms.term import Columns, Term


class Uniform(InputSection):
    """θ is one normal number, the same everywhere."""

    offers = InputSection.offers | {traits.NESTED_NOISE}

    kind: Literal["uniform"] = "uniform"
    sd: Positive

    def inputs(self, levels, key=("sampler",)):
        return {"theta": UniformInput(self.sd)}


class UniformInput(Input):
    def __init__(self, sd):
        self.sd = sd

    def at(self, level, sites, watch):
        return UniformField(self.sd, len(sites.positions))

    def couple(self, fields):
        return Sampler(fields, noise_size=1)


class UniformField:
    def __init__(self, sd, points):
        self.sd, self.points = sd, points

    def at_points(self, normals):
        return np.repeat(self.sd * normals, self.points, axis=1)


class Canal(Section):
    head: float
    conductance: Positive


class Lining(Term):
    """Boundary names to canals. The inflow per area is conductance · (head − p)."""

    written = dict[Name, Canal]

    def columns(self, system, among=None):
        matrix, load = 0, 0
        for name, canal in self.value.items():
            lining = Condition.on(system.mesh, ("model", "lining", name), canal.conductance).within(among)
            matrix += system.facet_matrix(lining)
            load += canal.head * system.facet_load(lining)
        return Columns(load, matrix)


class Lowest(QuantitySection):
    """The lowest head."""

    kind: Literal["lowest"] = "lowest"

    def bind(self, system, key):
        heads, group = Pressures(system.pressures()[0], system.datum), system.group
        owned = system.volumes(slice(None)) != 0
        return lambda state: group.min(heads(state)[:, owned].min(axis=1, initial=np.inf))

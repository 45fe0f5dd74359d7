"""A config's field on its levels, with no model."""

from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Sites
from tests.support import linear_maps, make_plan

ANY_MESH = {"model": {"kind": "diffusion", "dirichlet": {"all": 0}}, "quantities": {"p": {"kind": "mean"}}}


def hierarchy_of(folder, mesh, sampler, **levels):
    return make_plan(folder, mesh=mesh, sampler=sampler, levels=levels or {"count": 1}, **ANY_MESH).hierarchy


def fields_of(theta, levels):
    """At the cells' centres, finest first."""
    return [theta.at(level, Sites.at_centres(level.mesh), Stopwatch()) for level in levels[::-1]]


def covariances(theta, levels):
    """Between the cells of each level, finest first, when the levels are coupled."""
    return [factor.T @ factor for factor in linear_maps(theta.couple(fields_of(theta, levels)))]


def offsets(level):
    """(cells, cells, dimension)."""
    centres = Sites.at_centres(level.mesh).positions
    return centres[:, None] - centres

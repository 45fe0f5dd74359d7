"""The mean of a posterior that needs no chain and no mesh."""

from pathlib import Path

import numpy as np
from scipy.special import roots_legendre

from mlmcuq.study.plan import load_plan


def truth(config: Path, nodes: int = 61) -> float:
    """By Gauss's rule in each quarter of x, and the trapezoidal rule with so many nodes for each normal."""
    plan = load_plan(config)
    expansion, (measured,) = plan.hierarchy.inputs["theta"].expansion, plan.estimation.measurements
    places, lengths = roots_legendre(12)
    x = ((places + 1) / 8 + np.arange(4)[:, None] / 4).ravel()
    modes = expansion.interpolation(np.column_stack([x, np.full(len(x), 0.5)])) @ expansion.modes.T
    normals = np.reshape(np.meshgrid(*[np.linspace(-6, 6, nodes)] * expansion.terms), (expansion.terms, -1))
    quarters = lengths @ np.exp(-modes @ normals).reshape(4, len(places), -1)
    wanted, seen = (quarters[first:].sum(axis=0) / quarters.sum(axis=0) for first in (1, 2))
    squares = ((seen - measured.value) / measured.noise_sd) ** 2 + (normals**2).sum(axis=0)
    return float(np.average(wanted, weights=np.exp(-squares / 2)))

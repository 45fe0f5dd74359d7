"""Matérn's correlation, at distances r that are scaled by κ. An infinite ν stands for the Gaussian one."""

import bisect
import math

import numpy as np
from scipy.special import kve

from mlmcuq.arrays import Floats


def correlation(smoothness: float, distance: Floats | float) -> Floats:
    """2^(1−ν) r^ν K_ν(r) / Γ(ν), or exp(−r² / 2)."""
    nu, r = smoothness, np.asarray(distance, dtype=float)
    if math.isinf(nu):
        return np.exp(-(r**2) / 2)
    with np.errstate(all="ignore"):
        logarithm = (1 - nu) * math.log(2) - math.lgamma(nu) + nu * np.log(r) + np.log(kve(nu, r)) - r
    # K overflows only where the correlation is 1 to many digits.
    return np.where(np.isfinite(logarithm), np.exp(np.minimum(logarithm, 0)), r < 1)


def distance_at(smoothness: float, value: float) -> float:
    """Where the correlation has fallen to that value."""
    step = 2.0**-39
    count = bisect.bisect(range(500 << 40), -value, key=lambda i: -float(correlation(smoothness, step * i)))
    return step * count

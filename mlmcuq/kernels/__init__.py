"""Compiled kernels that work on eight samples at once, one in each SIMD lane."""

from mlmcuq.kernels.build import CompilerError, load
from mlmcuq.kernels.calling import empty
from mlmcuq.kernels.elementwise import exp, extremes, normals, quantiles
from mlmcuq.kernels.matrix import LaneMatrix

__all__ = ["CompilerError", "LaneMatrix", "empty", "exp", "extremes", "load", "normals", "quantiles"]

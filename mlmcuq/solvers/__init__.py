"""Solvers for batches of symmetric positive definite systems A(k) x = b that differ in k and b."""

from mlmcuq.solvers.boomeramg import BoomerAMG
from mlmcuq.solvers.choice import boomeramg_bytes, choose_solver, solver_bytes
from mlmcuq.solvers.hierarchy import through_cells
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.solver import Solution, Solver

__all__ = [
    "BoomerAMG",
    "Operator",
    "Solution",
    "Solver",
    "boomeramg_bytes",
    "choose_solver",
    "solver_bytes",
    "through_cells",
]

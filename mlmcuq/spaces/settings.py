"""PETSc's solvers for the plain Firedrake path: at each size, the fastest of those tried.

Tried were Cholesky by PETSc and by CHOLMOD, and CG with ICC, GAMG and BoomerAMG.
"""

import math
from typing import Any

_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky"}
_CG = {"ksp_type": "cg", "ksp_rtol": 1e-10, "ksp_atol": 0.0, "ksp_max_it": 2000}
SETTINGS: dict[str, dict[str, Any]] = {
    "cholesky": _DIRECT | {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd"},
    "cholmod": _DIRECT | {"pc_factor_mat_solver_type": "cholmod"},
    "lu": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    "icc": _CG | {"pc_type": "icc"},
    "gamg": _CG | {"pc_type": "gamg"},
    "boomeramg": _CG | {"pc_type": "hypre", "pc_hypre_type": "boomeramg"},
}
# By dimension, each solver with the most unknowns for which it is the best.
FOR_A_NEW_MATRIX = {
    2: [("cholesky", 1_500), ("cholmod", 500_000), ("gamg", math.inf)],
    3: [("cholesky", 200), ("icc", 50_000), ("gamg", math.inf)],
}
FOR_A_FIXED_MATRIX = {
    2: [("cholesky", 200_000), ("cholmod", 2_000_000), ("gamg", math.inf)],
    3: [("cholesky", 5_000), ("cholmod", 100_000), ("gamg", math.inf)],
}


def best_solver(unknowns: int, dimension: int, fixed_matrix: bool = False) -> str:
    """A key of SETTINGS."""
    ladder = (FOR_A_FIXED_MATRIX if fixed_matrix else FOR_A_NEW_MATRIX)[dimension]
    return next(name for name, most in ladder if unknowns <= most)

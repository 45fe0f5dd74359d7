"""PETSc's solvers for the plain Firedrake path."""

from typing import Any

DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
MULTIGRID = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-10,
    "ksp_atol": 0.0,
    "ksp_max_it": 500,
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
}
MULTIGRID_3D = MULTIGRID | {
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
}
# The most unknowns for which CHOLMOD is the faster, by dimension.
DIRECT_UP_TO = {2: 30_000, 3: 3_000}
FACTORED_ONCE_UP_TO = {2: 2_000_000, 3: 100_000}


def best_settings(unknowns: int, dimension: int, fixed_matrix: bool = False) -> dict[str, Any]:
    if unknowns <= (FACTORED_ONCE_UP_TO if fixed_matrix else DIRECT_UP_TO)[dimension]:
        return DIRECT
    return MULTIGRID if dimension == 2 else MULTIGRID_3D

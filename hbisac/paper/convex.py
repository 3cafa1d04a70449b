"""The one place that calls the convex solver."""

import warnings
from typing import Any

import clarabel
import cvxpy as cp

# Clarabel 0.9 has no such setting, and refuses it.
_ONE_THREAD = {"max_threads": 1} if hasattr(clarabel.DefaultSettings(), "max_threads") else {}


def solved(program: cp.Problem, **settings: Any) -> bool:
    """Run Clarabel, and say whether it left a solution in the variables.

    An inaccurate solution counts, so the caller must check whatever it relies on.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        try:
            program.solve(solver=cp.CLARABEL, **_ONE_THREAD, **settings)
        except cp.SolverError:
            return False
    return program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)

"""Solvers for the convex program of BP. `program` states it; `dispatch` chooses who solves it.

In: a `Program`.
Out: a `Solution`, or a `SolverError`.
Imports: `numerics` and below.
"""

from bpcore.solvers.dispatch import SOLVERS, solve, solve_many

__all__ = ["SOLVERS", "solve", "solve_many"]

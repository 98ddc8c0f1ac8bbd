"""The aiming problem as an integer program, solved by HiGHS. Exact, and for small fields only."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from heliobeam.control.optimizers.problem import Problem, Solution


@dataclass(frozen=True)
class Highs:
    """The exact optimizer, for which the limit is hard.

    It stops within the relative `gap` of the optimum, or after `time_limit_s`. If it has no
    solution by then, all heliostats are defocused.
    """

    time_limit_s: float = 30.0
    gap: float = 1e-4
    rigid_groups = True

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        """Solve with one binary variable for each group and candidate aim point."""
        tables = problem.tables
        candidates = problem.tables.candidates
        groups, count = problem.weighted_intercept.shape
        limited = np.isfinite(problem.limit_kw_m2)
        load_kw = candidates.per_group(problem.load_kw)
        columns = [
            sparse.csc_array(load_kw[group] * tables.dense(group)[:, limited].T)
            for group in range(groups)
        ]
        one_each = sparse.kron(sparse.eye(groups), np.ones((1, count)))
        result = milp(
            -(candidates.per_group(problem.power_kw)[:, None] * problem.weighted_intercept).ravel(),
            integrality=np.ones(groups * count),
            bounds=Bounds(0, 1),
            constraints=[
                LinearConstraint(sparse.hstack(columns), ub=problem.limit_kw_m2[limited].clip(0)),
                LinearConstraint(one_each, 1, 1),
            ],
            options={"time_limit": self.time_limit_s, "mip_rel_gap": self.gap},
        )
        if result.x is None:
            return Solution(np.full(len(candidates.group), candidates.on_receiver_count))
        # The solver's bound holds for whole groups; only for groups of one is it the field's.
        bound_kw = -result.mip_dual_bound if groups == len(candidates.group) else None
        return Solution(result.x.reshape(groups, count).argmax(1)[candidates.group], bound_kw)

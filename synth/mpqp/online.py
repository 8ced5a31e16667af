"""The optimum at given points, as a reference that knows no partition.

DAQP (Arnström, Bemporad and Axehill 2022) is fast, but factors out the Hessian in double precision,
as the walk over active sets does. Where it contradicts what is being checked, the precise solver
decides.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import daqp
import numpy as np

from empc.base.arrays import Bools, Floats
from empc.synth.mpqp.precise import Active, PreciseQP
from empc.synth.mpqp.program import MpQP

# Steep laws magnify a constraint violation, so DAQP's default of 1e-6 would show in the outputs.
_SETTINGS = {"primal_tol": 1e-12, "dual_tol": 1e-14, "sing_tol": 1e-14, "progress_tol": 1e-16}
_SLACK = 1e-12


def solve_online(qp: MpQP, theta: Floats) -> tuple[Floats, Bools]:
    """For `theta` (points, n): the outputs (points, outputs), or NaN, and which are feasible."""
    units = 1 / np.sqrt(np.diag(qp.H))
    H, A = qp.H * np.outer(units, units), qp.A * units
    norms = np.linalg.norm(A, axis=1)
    on_z = norms > 0
    right, size = qp.b + theta @ qp.B.T, abs(qp.b) + abs(theta) @ abs(qp.B.T)
    margin = _SLACK * abs(theta)
    feasible = np.asarray(
        (right[:, ~on_z] >= -_SLACK * size[:, ~on_z]).all(axis=1)
        & (theta + margin >= qp.theta_min).all(axis=1)
        & (theta - margin <= qp.theta_max).all(axis=1)
    )

    A, right = A[on_z] / norms[on_z, None], right[:, on_z] / norms[on_z]
    linear = (qp.f + theta @ qp.F.T) * units
    # DAQP's tolerances are absolute, so each QP is scaled to make its solution about 1.
    scales = np.maximum(abs(linear).max(axis=1), (-right).max(axis=1, initial=0))
    scales[scales == 0] = 1
    linear, right = (np.ascontiguousarray(part / scales[:, None]) for part in (linear, right))

    solutions = np.full(linear.shape, np.nan)
    solve = _solver_for(H, A)
    for p in np.flatnonzero(feasible).tolist():
        z, _, outcome, _ = solve(linear[p], right[p])
        feasible[p] = outcome > 0
        if outcome > 0:
            solutions[p] = z
    return (solutions * scales[:, None] * units)[:, : len(qp.output_names)], feasible


def _solver_for(H: Floats, A: Floats) -> Callable[[Floats, Floats], Any]:
    """`daqp.solve` as a function of the linear cost and the right-hand side. H is factored once."""
    model, inactive = daqp.Model(), np.zeros(len(A), np.intc)
    if not len(A) or model.setup(H, np.zeros(len(H)), A, np.ones(len(A)))[0] < 0:
        return lambda linear, right: daqp.solve(H, linear, A, right, **_SETTINGS)
    model.settings = _SETTINGS

    def solve(linear: Floats, right: Floats) -> Any:
        model.update(f=linear, bupper=right, sense=inactive)  # no point depends on the one before
        return model.solve()

    return solve


class Referee:
    """DAQP, and the precise solver where that is in doubt. θ must be within its range."""

    def __init__(self, qp: MpQP, low: Floats, high: Floats) -> None:
        self._qp, self._low, self._high = qp, low, high
        self._regions: dict[Active, tuple[Floats, Floats]] = {}
        self._last: Active = ()

    def solve(self, theta: Floats, expected: Floats, allowed: Floats) -> tuple[Floats, Bools]:
        """As `solve_online`, but solved precisely where DAQP is over `allowed` from `expected`.

        Both are (points, outputs). `expected` is NaN where a point is thought to be infeasible.
        """
        outputs = solve_online(self._qp, theta)[0]
        agree = (abs(outputs - expected) <= allowed) | (np.isnan(outputs) & np.isnan(expected))
        disputed = ~agree.all(axis=1) & np.isfinite(theta).all(axis=1)
        if disputed.any():
            outputs[disputed] = self.solve_precisely(theta[disputed])
        return outputs, ~np.isnan(outputs[:, 0])

    def solve_precisely(self, theta: Floats) -> Floats:
        """The outputs, NaN if infeasible. One solve settles all points well within its region."""
        x = (theta - (self._high + self._low) / 2) / ((self._high - self._low) / 2)
        lifted = np.column_stack([x, np.ones(len(x))])
        outputs = np.full((len(x), len(self._qp.output_names)), np.nan)
        unsettled = np.ones(len(x), np.bool_)

        def settle(conditions: Floats, law: Floats) -> Bools:
            margins = _SLACK * abs(conditions).sum(axis=1)
            inside = unsettled & (lifted @ conditions.T >= margins).all(axis=1)
            outputs[inside] = lifted[inside] @ law.T
            return np.asarray(~inside)

        if self._last in self._regions:
            unsettled &= settle(*self._regions[self._last])
        while unsettled.any():
            found = self._solver.solve(x[point := int(unsettled.argmax())], self._last)
            unsettled[point] = False
            if not isinstance(found, tuple):
                unsettled &= x @ found[:-1] - found[-1] <= _SLACK
                continue
            self._last = tuple(sorted(found))
            if self._last not in self._regions:
                self._regions[self._last] = self._solver.region(self._last)
            outputs[point] = self._regions[self._last][1] @ lifted[point]
            unsettled &= settle(*self._regions[self._last])
        return outputs

    @cached_property
    def _solver(self) -> PreciseQP:
        return PreciseQP(self._qp, self._low, self._high)

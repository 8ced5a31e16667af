"""The optimum by DAQP (Arnström, Bemporad and Axehill), a reference that knows no partition."""

import daqp
import numpy as np

from empc.synth.arrays import Bools, Floats
from empc.synth.mpqp.program import MpQP

# Steep laws magnify a constraint violation, so DAQP's default of 1e-6 would show in the outputs.
_SETTINGS = {"primal_tol": 1e-12, "dual_tol": 1e-14, "sing_tol": 1e-14, "progress_tol": 1e-16}
_SLACK = 1e-12


def solve_online(qp: MpQP, theta: Floats) -> tuple[Floats, Bools]:
    """The outputs at each row of `theta` (NaN where there is no solution), and where there is."""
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
    linear, right = linear / scales[:, None], np.ascontiguousarray(right / scales[:, None])

    solutions = np.full(linear.shape, np.nan)
    for p in np.flatnonzero(feasible):
        z, _, outcome, _ = daqp.solve(H, linear[p].copy(), A, right[p], **_SETTINGS)
        feasible[p] = outcome > 0
        if outcome > 0:
            solutions[p] = z
    return (solutions * scales[:, None] * units)[:, : len(qp.output_names)], feasible

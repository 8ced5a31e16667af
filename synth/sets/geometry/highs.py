"""LPs over free variables, for unbounded sets and for checks that must not share the fast code."""

from typing import TYPE_CHECKING

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import ToolError

if TYPE_CHECKING:
    from scipy import sparse

_INFEASIBLE, _UNBOUNDED = 2, 3
_OPTIONS = {
    # Presolve cannot tell an unbounded LP from an infeasible one.
    "presolve": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


class HighsError(ToolError):
    """HiGHS ended without a result."""


def maximise(c: Floats, A: "Floats | sparse.sparray", b: Floats) -> tuple[float, Floats]:
    """The largest c·x with Ax ≤ b (inf if there is none, −inf if there is no x), and that x."""
    from scipy.optimize import linprog

    length = np.linalg.norm(c) or 1.0
    result = linprog(-c / length, A, b, bounds=(None, None), options=_OPTIONS)  # type: ignore[call-overload]
    if result.status in (_INFEASIBLE, _UNBOUNDED):
        return np.inf if result.status == _UNBOUNDED else -np.inf, np.full_like(c, np.nan)
    if not result.success:
        raise HighsError(
            f"HiGHS failed on a polytope: {result.message}", "Remove nearly parallel constraints."
        )
    return float(c @ result.x), result.x


def maxima(directions: Floats, A: Floats, b: Floats) -> Floats:
    """`maximise` for each direction. SciPy's overhead is shared by solving several as one LP."""
    from scipy import sparse

    lengths = np.linalg.norm(directions, axis=1)
    lengths[lengths == 0] = 1.0
    values: list[float] = []
    for start in range(0, len(directions), 16):
        batch = (directions / lengths[:, None])[start : start + 16]
        blocks = sparse.kron(sparse.eye_array(len(batch)), A, format="csc")
        total, points = maximise(batch.ravel(), blocks, np.tile(b, len(batch)))
        if np.isfinite(total):
            values.extend((batch * points.reshape(batch.shape)).sum(axis=1))
        else:
            values.extend(maximise(direction, A, b)[0] for direction in batch)
    return np.asarray(values * lengths)

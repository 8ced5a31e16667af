"""LPs over the variables and the parameters together, by the kernels that want a box."""

import numpy as np

from empc.base.arrays import Floats
from empc.synth.kernels.lp_batch import maxima
from empc.synth.kernels.rows import box_rows

# In their balanced units, variables that can exceed half of this count as unbounded.
_LARGEST = 2.0**30


def joint_maxima(
    A: Floats, right: Floats, objectives: Floats, floors: Floats | float = -np.inf
) -> tuple[Floats, Floats]:
    """Bounds on each objective·(w, x) over Aw ≤ right·(x, 1) and the box of x, from LP duals.

    A bound is inf if w has none. Second come the values at the LPs' points.
    """
    total = A.shape[1]
    while (one_way := ((A > 0).any(axis=0) != (A < 0).any(axis=0))).any():
        # Such a variable, a slack for one, can always satisfy the rows that it is in.
        kept = ~A[:, one_way].any(axis=1)
        A, right = A[kept], right[kept]
    is_held = A.any(axis=0)
    A, on_w, on_x = A[:, is_held], objectives[:, :total], objectives[:, total:]
    width, n = A.shape[1], on_x.shape[1]

    def within(sizes: Floats | float) -> Floats:
        rows = np.hstack([A * sizes, -right[:, :-1], right[:, -1:]])
        lengths = np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
        return np.asarray(rows / np.where(lengths > 0, lengths, 1))

    # A convex set that keeps clear of a box's faces lies within that box.
    axes = np.hstack([box_rows(width)[:, :-1], np.zeros((2 * width, n))])
    ends = maxima(axes, within(_LARGEST), -np.inf)[0]
    if not (abs(ends) < 0.5).all():
        return np.full(len(objectives), np.inf), np.full(len(objectives), -np.inf)
    sizes = 2 * _LARGEST * abs(ends).reshape(2, -1).max(axis=0)
    scaled = np.hstack([on_w[:, is_held] * sizes, on_x])
    bounds, points = maxima(scaled, within(sizes), floors)
    bounds[on_w[:, ~is_held].any(axis=1)] = np.inf
    return bounds, np.einsum("ok,ok->o", scaled, points)

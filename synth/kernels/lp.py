"""Small dense LPs: maximise c·x over the box [-1, 1]ⁿ cut by rows (a, b), each a·x ≤ b.

The method is the dual simplex, started at the box corner that c points to. The value returned is
not the simplex's own: for any multipliers y ≥ 0,

    c·x ≤ b·y + |c − A'y|₁    for every feasible x,

and that sum, with its own rounding error added, is what comes back. An inexact or unfinished solve
can therefore loosen the bound but never falsify it. The same goes for −inf, which is returned only
when the inequality with c = 0 shows that there is no feasible x.
"""

import numpy as np

from empc.base.arrays import Floats
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel

# The work space has n rows for the transposed basis inverse, and these, counted from its end.
POINT = -1  # the last iterate: a maximiser, unless the solve stopped early
BASIS = -2  # the rows that meet there; -1 − 2k and -2 − 2k for the box faces x[k] = 1 and -1
DUALS = -3  # their multipliers
_STEP = -4
_RESIDUAL = -5

EPSILON = 2.0**-52
# Updates through a basis inverse with larger entries lose too many digits, so it is rebuilt.
_STEEP = 1e3
# A bound this close to the value at the last point, as a share of the objective's size, is tight.
_SETTLED = 1e-7
_COARSE = (1e-10, 1e-8, 1e-6)


@kernel
def workspace(n: int) -> Floats:
    return np.zeros((n + 5, n))


@kernel
def maximize(c: Floats, rows: Floats, count: int, floor: float, work: Floats) -> float:
    """An upper bound on c·x subject to `rows[:count]`; entries of c beyond n are ignored.

    It is the maximum, to rounding, unless it is at most `floor`: the solve stops on getting there.
    """
    best, settled = _solve(
        c, rows, count, floor, work, tolerances.LP_FEASIBILITY, tolerances.LP_PIVOT
    )
    # Between nearly parallel rows the bases can be too ill-conditioned to give a useful bound.
    # A solve that overlooks small violations and small pivots stays clear of them.
    for coarse in _COARSE:
        if settled:
            break
        earlier = workspace(work.shape[1])
        for i in range(len(work)):
            copy_row(work, i, earlier, i, 1.0)
        bound, settled = _solve(c, rows, count, floor, work, coarse, 10 * coarse)
        if bound < best:
            best = bound
        else:
            for i in range(len(work)):
                copy_row(earlier, i, work, i, 1.0)
    return best


@kernel
def _solve(
    c: Floats,
    rows: Floats,
    count: int,
    floor: float,
    work: Floats,
    feasibility: float,
    least_pivot: float,
) -> tuple[float, bool]:
    """The bound, and whether it is as tight as `maximize` promises."""
    n = work.shape[1]
    value = 0.0
    for i in range(n):
        for k in range(n):
            work[i, k] = 0.0
        work[i, i] = work[POINT, i] = 1.0 if c[i] >= 0 else -1.0
        work[DUALS, i] = abs(c[i])
        work[BASIS, i] = -1 - 2 * i - (c[i] < 0)
        value += abs(c[i])
    tie_break = 1e-15 * value + 1e-300  # among equal ratios, prefers the large pivot
    scale, patience = value, 20 + 10 * n
    best, steep = np.inf, False

    for iteration in range(4 * patience):
        if value <= floor:
            bound = _dual_bound(c, 1.0, rows, -1, work)
            if bound <= floor:
                return bound, True

        entering, side, violation = -1, -1, feasibility
        for k in range(n):
            if abs(work[POINT, k]) - 1 > violation:
                side, violation = k, abs(work[POINT, k]) - 1
        for j in range(count):
            excess = -rows[j, n]
            for k in range(n):
                excess += rows[j, k] * work[POINT, k]
            if excess > violation:
                entering, side, violation = j, -1, excess
                if iteration > patience:  # the first violated row, to break a cycle
                    break
        if entering < 0 and side < 0:
            best = min(best, _dual_bound(c, 1.0, rows, -1, work))
            return best, best <= floor or best - value <= _SETTLED * scale

        leaving, ratio = -1, np.inf
        for i in range(n):
            if entering >= 0:
                step = 0.0
                for k in range(n):
                    step += work[i, k] * rows[entering, k]
            else:
                step = work[i, side] * np.sign(work[POINT, side])
            work[_STEP, i] = step
            if step > least_pivot and work[DUALS, i] + tie_break < ratio * step:
                leaving, ratio = i, (work[DUALS, i] + tie_break) / step
        if leaving < 0:
            bound = _dual_bound(c, 1.0, rows, -1, work)
            for i in range(n):
                work[DUALS, i] = -work[_STEP, i]
            if _dual_bound(c, 0.0, rows, entering, work) < 0:
                return -np.inf, True
            return min(best, bound), False

        pivot = 1 / work[_STEP, leaving]
        largest = 0.0
        for k in range(n):
            largest = max(largest, abs(pivot * work[leaving, k]))
        if largest > _STEEP:  # the next bound may be spoilt by its own rounding
            best = min(best, _dual_bound(c, 1.0, rows, -1, work))
        work[BASIS, leaving] = entering if side < 0 else -1 - 2 * side - (work[POINT, side] < 0)
        ratio = work[DUALS, leaving] * pivot
        for k in range(n):
            work[leaving, k] *= pivot
            work[POINT, k] -= violation * work[leaving, k]
        for i in range(n):
            if i != leaving:
                step = work[_STEP, i]
                work[DUALS, i] = max(work[DUALS, i] - ratio * step, 0.0)
                for k in range(n):
                    work[i, k] -= step * work[leaving, k]
        work[DUALS, leaving] = ratio
        value -= ratio * violation
        if steep or largest > _STEEP:
            steep = _rebuild(c, rows, work) > _STEEP
            value = 0.0
            for k in range(n):
                value += c[k] * work[POINT, k]
    return min(best, _dual_bound(c, 1.0, rows, -1, work)), False


@kernel
def _rebuild(c: Floats, rows: Floats, work: Floats) -> float:
    """Compute the inverse, the point and the duals afresh; return the inverse's largest entry."""
    n = work.shape[1]
    basis, table = np.zeros((n, n + 1)), np.zeros((n, 2 * n))
    for i in range(n):
        row = int(work[BASIS, i])
        if row >= 0:
            copy_row(rows, row, basis, i, 1.0)
        else:
            basis[i, ~row // 2], basis[i, n] = 1.0 - 2 * (~row % 2), 1.0
        table[i, n + i] = 1.0
        for k in range(n):
            table[k, i] = basis[i, k]
    for i in range(n):  # Gauss–Jordan with partial pivoting
        top = i
        for j in range(i, n):
            if abs(table[j, i]) > abs(table[top, i]):
                top = j
        if table[top, i] == 0:
            return np.inf
        pivot = table[top, i]
        for k in range(2 * n):
            table[top, k], table[i, k] = table[i, k], table[top, k]
            table[i, k] /= pivot
        for j in range(n):
            factor = table[j, i] if j != i else 0.0
            for k in range(2 * n):
                table[j, k] -= factor * table[i, k]

    largest = 0.0
    for i in range(n):
        work[POINT, i] = work[DUALS, i] = 0.0
        for k in range(n):
            work[i, k] = table[i, n + k]
            largest = max(largest, abs(work[i, k]))
    for _ in range(3):  # iterative refinement, since an explicit inverse leaves large residuals
        for i in range(n):
            work[_STEP, i], work[_RESIDUAL, i] = slack(basis, i, work[POINT]), c[i]
            for j in range(n):
                work[_RESIDUAL, i] -= work[DUALS, j] * basis[j, i]
        for i in range(n):
            for k in range(n):
                work[POINT, k] += work[i, k] * work[_STEP, i]
                work[DUALS, i] += work[i, k] * work[_RESIDUAL, k]
    for i in range(n):
        work[DUALS, i] = max(work[DUALS, i], 0.0)
    return largest


@kernel
def _dual_bound(c: Floats, weight: float, rows: Floats, extra: int, work: Floats) -> float:
    """b·y + |weight·c − A'y|₁, rounded up. Row `extra`, if there is one, has the multiplier 1."""
    n = work.shape[1]
    bound = size = 0.0
    for k in range(n):
        work[_RESIDUAL, k] = weight * c[k]
        size += abs(weight * c[k])
    for i in range(n + 1):
        row = int(work[BASIS, i]) if i < n else extra
        y = work[DUALS, i] if i < n else 1.0
        if row >= 0 and y > 0:
            bound += y * rows[row, n]
            size += abs(y * rows[row, n])
            for k in range(n):
                work[_RESIDUAL, k] -= y * rows[row, k]
                size += abs(y * rows[row, k])
    for k in range(n):
        bound += abs(work[_RESIDUAL, k])
    # Covers these sums, and a few roundings in each entry of c and of the rows.
    bound += (2 * n + 8) * EPSILON * size
    return bound if np.isfinite(bound) else np.inf


@kernel
def slack(rows: Floats, row: int, x: Floats) -> float:
    """b − a·x."""
    value = rows[row, -1]
    for k in range(rows.shape[1] - 1):
        value -= rows[row, k] * x[k]
    return float(value)


@kernel
def copy_row(source: Floats, row: int, target: Floats, place: int, factor: float) -> None:
    for k in range(source.shape[1]):
        target[place, k] = factor * source[row, k]

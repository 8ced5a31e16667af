"""Up to eight LPs over the same rows, solved in step, one in each lane (`lanes.py`).

The method and the bound are those of `lp.py`. A small LP spends its time on branches that no
processor can predict; here they are masks, and eight LPs take little longer than one. There is no
care for ill-conditioned bases: a lane whose bound is not plainly tight goes to `lp.maximize`.
"""

import numpy as np

from empc.base.arrays import Floats
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lanes import LANES, any_of, gather, load, magnitude, spread, store, where
from empc.synth.kernels.lp import EPSILON, POINT, maximize, workspace

# A batch is indexed [slot, k, lane]. These slots have a number for each coordinate k...
OBJECTIVES, POINTS, _BASIS, _DUALS, _STEP, _NORMAL = range(6)
# ... and these have one, at k = 0. A lane has the first `_COUNTS` rows, but for those from its
# `_LEFT_OUT` at k = 0 up to that at k = 1.
FLOORS, _COUNTS, _LEFT_OUT, BOUNDS, SETTLED = range(6, 11)
_INVERSE = 11  # the first of n slots

# A bound this close to the value at a feasible point, as a share of the objective's size, is tight.
_TIGHT = 1e-9


@kernel
def batch_for(n: int) -> Floats:
    """Room for a batch. It starts at a cache line, so that no vector straddles two."""
    size = (_INVERSE + n) * (n + 1) * LANES
    room = np.zeros(size + LANES)
    start = np.int64(room.ctypes.data) // -8 % LANES
    return room[start : start + size].reshape((_INVERSE + n, n + 1, LANES))


@kernel
def pose(
    batch: Floats, lane: int, objectives: Floats, row: int, sign: float, count: int, floor: float
) -> None:
    """Let that lane maximise sign·`objectives[row]` over the first `count` rows."""
    for k in range(batch.shape[1] - 1):
        batch[OBJECTIVES, k, lane] = sign * objectives[row, k]
    batch[FLOORS, 0, lane], batch[_COUNTS, 0, lane] = floor, count
    leave_out(batch, lane, 0, 0)


@kernel
def leave_out(batch: Floats, lane: int, start: int, stop: int) -> None:
    """Let that lane do without these rows."""
    batch[_LEFT_OUT, 0, lane], batch[_LEFT_OUT, 1, lane] = start, stop


@kernel
def maximize_batch(rows: Floats, used: int, batch: Floats) -> None:
    """`lp.maximize` for the first `used` lanes. It fills in their `BOUNDS` and `POINTS`."""
    try_batch(rows, used, batch)
    n = batch.shape[1] - 1
    for lane in range(used):
        if batch[SETTLED, 0, lane] > 0:
            continue
        most = int(batch[_COUNTS, 0, lane])
        work, own, count = workspace(n), np.zeros((most + 1, n + 1)), 0
        for j in range(most):
            for k in range(n + 1):
                own[count, k] = rows[j, k]
            count += not batch[_LEFT_OUT, 0, lane] <= j < batch[_LEFT_OUT, 1, lane]
        for k in range(n):
            own[most, k] = batch[OBJECTIVES, k, lane]
        batch[BOUNDS, 0, lane] = maximize(own[most], own, count, batch[FLOORS, 0, lane], work)
        for k in range(n):
            batch[POINTS, k, lane] = work[POINT, k]


@kernel
def try_batch(rows: Floats, used: int, batch: Floats) -> None:
    """`maximize_batch`, but a lane that is not `SETTLED` may have a loose bound and any point.

    It takes the steps of `lp._solve`. The basis has a place n, for the row that shows a set empty.
    """
    n, most = batch.shape[1] - 1, 0
    for lane in range(used):
        most = max(most, int(batch[_COUNTS, 0, lane]))
    for lane in range(used, LANES):
        batch[FLOORS, 0, lane] = np.inf
    floor = load(batch, FLOORS, 0)
    own = load(batch, _LEFT_OUT, 0), load(batch, _LEFT_OUT, 1), load(batch, _COUNTS, 0)
    zero = scale = spread(0.0)
    for i in range(n):
        c = load(batch, OBJECTIVES, i)
        corner = where(c < 0.0, -1.0, 1.0)
        for k in range(n):
            store(batch, _INVERSE + i, k, zero)
        store(batch, _INVERSE + i, i, corner)
        store(batch, POINTS, i, corner)
        store(batch, _DUALS, i, magnitude(c))
        store(batch, _BASIS, i, where(c < 0.0, -2 - 2 * i, -1 - 2 * i))
        scale = scale + magnitude(c)
    value, tie_break, low = scale, 1e-15 * scale + 1e-300, floor - 1e-13 * scale
    running, last_row = value > low, spread(-1.0)
    optimal = stuck = zero > 0.0

    for _ in range(20 + 10 * n):
        entering, violation, face = zero, spread(tolerances.LP_FEASIBILITY), spread(-1.0)
        for k in range(n):
            x = load(batch, POINTS, k)
            worse = magnitude(x) - 1.0 > violation
            entering = where(worse, where(x < 0.0, face - 1.0, face), entering)
            violation, face = where(worse, magnitude(x) - 1.0, violation), face - 2.0
        number = zero
        for j in range(0, most, 4):  # four rows at a time share the cost of the inner loop
            j1, j2, j3 = min(j + 1, most - 1), min(j + 2, most - 1), min(j + 3, most - 1)
            s0, s1 = spread(-rows[j, n]), spread(-rows[j1, n])
            s2, s3 = spread(-rows[j2, n]), spread(-rows[j3, n])
            for k in range(n):
                x = load(batch, POINTS, k)
                s0, s1 = s0 + rows[j, k] * x, s1 + rows[j1, k] * x
                s2, s3 = s2 + rows[j2, k] * x, s3 + rows[j3, k] * x
            entering, violation, number = _worse(entering, violation, number, s0, own)
            entering, violation, number = _worse(entering, violation, number, s1, own)
            entering, violation, number = _worse(entering, violation, number, s2, own)
            entering, violation, number = _worse(entering, violation, number, s3, own)
        is_feasible = violation <= tolerances.LP_FEASIBILITY
        optimal, running = optimal | (running & is_feasible), running & ~is_feasible
        if not any_of(running):
            break

        face = spread(-1.0)
        for k in range(n):
            along = where(entering == face - 1.0, -1.0, gather(rows, entering, k))
            store(batch, _NORMAL, k, where(entering == face, 1.0, along))
            face = face - 2.0
        leaving, least, pivot = spread(-1.0), spread(1.0), zero  # the ratio is least / pivot
        for i in range(n):
            step = zero
            for k in range(n):
                step = step + load(batch, _INVERSE + i, k) * load(batch, _NORMAL, k)
            store(batch, _STEP, i, step)
            dual = load(batch, _DUALS, i) + tie_break
            sooner = running & (step > tolerances.LP_PIVOT) & (dual * pivot < least * step)
            leaving = where(sooner, i, leaving)
            least, pivot = where(sooner, dual, least), where(sooner, step, pivot)
        ends = running & (leaving < 0.0)
        running, stuck, last_row = running & ~ends, stuck | ends, where(ends, entering, last_row)

        pivot = where(running, 1.0 / pivot, 0.0)
        ratio = (least - tie_break) * pivot
        for k in range(n):
            edge, place = zero, leaving
            for i in range(n):
                edge, place = where(place == 0.0, load(batch, _INVERSE + i, k), edge), place - 1.0
            edge = edge * pivot
            store(batch, _NORMAL, k, edge)
            store(batch, POINTS, k, load(batch, POINTS, k) - violation * edge)
        for i in range(n):
            step, leaves = load(batch, _STEP, i), leaving == i
            for k in range(n):
                edge = load(batch, _NORMAL, k)
                updated = load(batch, _INVERSE + i, k) - step * edge
                store(batch, _INVERSE + i, k, where(leaves, edge, updated))
            dual = where(ends, zero - step, load(batch, _DUALS, i) - ratio * step)
            dual = where(leaves, ratio, dual)
            store(batch, _DUALS, i, where(dual > 0.0, dual, 0.0))
            store(batch, _BASIS, i, where(leaves, entering, load(batch, _BASIS, i)))
        value = value - ratio * violation
        running = running & (value > low)
        if not any_of(running):
            break

    # As `lp._dual_bound`, with the objective 0 in the lanes that are stuck.
    store(batch, _BASIS, n, last_row)
    store(batch, _DUALS, n, spread(1.0))
    bound = size = value = zero
    for k in range(n):
        c = where(stuck, 0.0, load(batch, OBJECTIVES, k))
        value, size = value + c * load(batch, POINTS, k), size + magnitude(c)
        store(batch, _NORMAL, k, c)
    store(batch, _NORMAL, n, zero)
    for i in range(n + any_of(stuck)):
        y, row = load(batch, _DUALS, i), load(batch, _BASIS, i)
        for k in range(n + 1):
            term = y * gather(rows, row, k)
            store(batch, _NORMAL, k, load(batch, _NORMAL, k) - term)
            size = size + magnitude(term)
    for k in range(n):
        bound = bound + magnitude(load(batch, _NORMAL, k))
    bound = bound - load(batch, _NORMAL, n)
    bound = bound + (2 * n + 8) * EPSILON * size
    is_finite = magnitude(bound) < np.inf
    is_tight = (bound <= floor) | (optimal & (value > floor) & (bound - value <= _TIGHT * scale))
    settled = is_finite & ((stuck & (bound < 0.0)) | (~stuck & is_tight))
    bound = where(stuck, where(settled, -np.inf, np.inf), where(is_finite, bound, np.inf))
    store(batch, BOUNDS, 0, bound)
    store(batch, SETTLED, 0, where(settled, 1.0, 0.0))


@kernel
def _worse(
    entering: Floats, violation: Floats, row: Floats, excess: Floats, own: tuple[Floats, ...]
) -> tuple[Floats, Floats, Floats]:
    """The row that is broken most, by how much, and the next row's number."""
    worse = (excess > violation) & (row < own[2]) & ((row < own[0]) | (own[1] <= row))
    return where(worse, row, entering), where(worse, excess, violation), row + 1.0


@kernel
def maxima_in_batches(
    objectives: Floats, rows: Floats, floors: Floats, rising: bool
) -> tuple[Floats, Floats]:
    """If `rising`, all floors rise by the most that an earlier bound has exceeded its own."""
    n = rows.shape[1] - 1
    batch, rise = batch_for(n), 0.0
    bounds, points = np.empty(len(objectives)), np.empty((len(objectives), n))
    for first in range(0, len(objectives), LANES):
        used = min(LANES, len(objectives) - first)
        for lane in range(used):
            pose(batch, lane, objectives, first + lane, 1.0, len(rows), floors[first + lane] + rise)
        maximize_batch(rows, used, batch)
        for lane in range(used):
            bounds[first + lane] = batch[BOUNDS, 0, lane]
            if rising and bounds[first + lane] - floors[first + lane] > rise:
                rise = bounds[first + lane] - floors[first + lane]
            for k in range(n):
                points[first + lane, k] = batch[POINTS, k, lane]
    return bounds, points


def maxima(objectives: Floats, rows: Floats, floor: float | Floats) -> tuple[Floats, Floats]:
    """`lp.maximize` for each row of `objectives`: the bounds and the points."""
    floors = np.full(len(objectives), floor, float)
    return maxima_in_batches(
        np.ascontiguousarray(objectives), np.ascontiguousarray(rows), floors, False
    )


def largest_excess(tested: Floats, rows: Floats) -> float:
    """An upper bound, at least 0, on how far a point within `rows` breaks one of `tested`."""
    rights = tested[:, -1].copy()
    bounds = maxima_in_batches(
        np.ascontiguousarray(tested), np.ascontiguousarray(rows), rights, True
    )[0]
    return float((bounds - rights).max(initial=0.0))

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
# ... and these have one, at k = 0. A lane has the first `COUNTS` rows, but for the one `LEFT_OUT`.
FLOORS, COUNTS, LEFT_OUT, BOUNDS, _SETTLED = range(6, 11)
_INVERSE = 11  # the first of n slots

# A bound this close to the value at a feasible point, as a share of the objective's size, is tight.
TIGHT = 1e-9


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
    batch[FLOORS, 0, lane], batch[COUNTS, 0, lane], batch[LEFT_OUT, 0, lane] = floor, count, -1.0


@kernel
def maximize_batch(rows: Floats, used: int, batch: Floats) -> None:
    """`lp.maximize` for the first `used` lanes. It fills in their `BOUNDS` and `POINTS`."""
    n, most = batch.shape[1] - 1, 0
    for lane in range(LANES):
        if lane >= used:
            batch[FLOORS, 0, lane] = np.inf
        elif batch[COUNTS, 0, lane] > most:
            most = int(batch[COUNTS, 0, lane])
    _solve(rows, most, batch)
    for lane in range(used):
        if batch[_SETTLED, 0, lane] > 0:
            continue
        work, own, count = workspace(n), np.zeros((most + 1, n + 1)), 0
        for j in range(int(batch[COUNTS, 0, lane])):
            for k in range(n + 1):
                own[count, k] = rows[j, k]
            count += j != batch[LEFT_OUT, 0, lane]
        for k in range(n):
            own[most, k] = batch[OBJECTIVES, k, lane]
        batch[BOUNDS, 0, lane] = maximize(own[most], own, count, batch[FLOORS, 0, lane], work)
        for k in range(n):
            batch[POINTS, k, lane] = work[POINT, k]


@kernel
def _solve(rows: Floats, most: int, batch: Floats) -> None:
    """The steps of `lp._solve`. The basis has a place n, for the row that shows a set empty."""
    n, zero = batch.shape[1] - 1, spread(0.0)
    floor, count = load(batch, FLOORS, 0), load(batch, COUNTS, 0)
    left_out, scale = load(batch, LEFT_OUT, 0), zero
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
        entering, violation = zero, spread(tolerances.LP_FEASIBILITY)
        for k in range(n):
            x = load(batch, POINTS, k)
            worse = magnitude(x) - 1.0 > violation
            entering = where(worse, where(x < 0.0, -2 - 2 * k, -1 - 2 * k), entering)
            violation = where(worse, magnitude(x) - 1.0, violation)
        for j in range(0, most, 2):  # two rows at a time halve the cost of the inner loop
            after = j + (j + 1 < most)
            excess, next_excess = spread(-rows[j, n]), spread(-rows[after, n])
            for k in range(n):
                x = load(batch, POINTS, k)
                excess, next_excess = excess + rows[j, k] * x, next_excess + rows[after, k] * x
            worse = (excess > violation) & (count > j) & ~(left_out == j)
            entering, violation = where(worse, j, entering), where(worse, excess, violation)
            worse = (next_excess > violation) & (count > after) & ~(left_out == after)
            entering = where(worse, after, entering)
            violation = where(worse, next_excess, violation)
        is_feasible = violation <= tolerances.LP_FEASIBILITY
        optimal, running = optimal | (running & is_feasible), running & ~is_feasible
        if not any_of(running):
            break

        for k in range(n):
            face = where(entering == -2 - 2 * k, -1.0, where(entering == -1 - 2 * k, 1.0, 0.0))
            store(batch, _NORMAL, k, gather(rows, entering, k) + face)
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
            entry = zero
            for i in range(n):
                entry = where(leaving == i, load(batch, _INVERSE + i, k), entry)
            entry = entry * pivot
            store(batch, POINTS, k, load(batch, POINTS, k) - violation * entry)
            for i in range(n):
                updated = load(batch, _INVERSE + i, k) - load(batch, _STEP, i) * entry
                store(batch, _INVERSE + i, k, where(leaving == i, entry, updated))
            step = load(batch, _STEP, k)
            dual = where(ends, zero - step, load(batch, _DUALS, k) - ratio * step)
            dual = where(leaving == k, ratio, dual)
            store(batch, _DUALS, k, where(dual > 0.0, dual, 0.0))
            store(batch, _BASIS, k, where(leaving == k, entering, load(batch, _BASIS, k)))
        value = value - ratio * violation
        running = running & (value > low)
        if not any_of(running):
            break

    # As `lp._dual_bound`, with the objective 0 in the lanes that are stuck.
    store(batch, _BASIS, n, last_row)
    store(batch, _DUALS, n, spread(1.0))
    bound = size = value = zero
    for k in range(n + 1):
        residual = zero
        if k < n:
            residual = where(stuck, 0.0, load(batch, OBJECTIVES, k))
            value, size = value + residual * load(batch, POINTS, k), size + magnitude(residual)
        for i in range(n + 1):
            term = load(batch, _DUALS, i) * gather(rows, load(batch, _BASIS, i), k)
            residual, size = residual - term, size + magnitude(term)
        bound = bound + (magnitude(residual) if k < n else zero - residual)
    bound = bound + (2 * n + 8) * EPSILON * size
    is_finite = magnitude(bound) < np.inf
    is_tight = (bound <= floor) | (optimal & (value > floor) & (bound - value <= TIGHT * scale))
    settled = is_finite & ((stuck & (bound < 0.0)) | (~stuck & is_tight))
    store(batch, BOUNDS, 0, where(stuck, -np.inf, bound))
    store(batch, _SETTLED, 0, where(settled, 1.0, 0.0))


@kernel
def _maxima(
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
    return _maxima(np.ascontiguousarray(objectives), np.ascontiguousarray(rows), floors, False)


def largest_excess(tested: Floats, rows: Floats) -> float:
    """An upper bound, at least 0, on how far a point within `rows` breaks one of `tested`."""
    rights = tested[:, -1].copy()
    bounds = _maxima(np.ascontiguousarray(tested), np.ascontiguousarray(rows), rights, True)[0]
    return float((bounds - rights).max(initial=0.0))

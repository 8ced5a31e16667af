"""Inscribed balls, facets and point location for polytopes given by unit rows within the box."""

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lanes import LANES
from empc.synth.kernels.lp import BASIS, POINT, copy_row, maximize, slack, workspace
from empc.synth.kernels.lp_batch import BOUNDS, FLOORS, POINTS, SETTLED, leave_out, pose, try_batch


@kernel
def inscribed_ball(rows: Floats, count: int, centre: Floats) -> float:
    """An upper bound on the largest ball's radius, tight unless the set is clearly empty.

    A flat set gives zero and an empty one less. The centre is written to `centre`.
    """
    n = len(centre)
    lifted = np.zeros((count + 2 * n, n + 2))
    for j in range(count):
        for k in range(n):
            lifted[j, k] = rows[j, k]
        lifted[j, n], lifted[j, n + 1] = 1.0, rows[j, n]
    for k in range(2 * n):
        lifted[count + k, k // 2] = 1.0 - 2 * (k % 2)
        lifted[count + k, n] = lifted[count + k, n + 1] = 1.0
    objective, work = np.zeros(n + 1), workspace(n + 1)
    objective[n] = 1.0
    radius = maximize(objective, lifted, len(lifted), -2 * tolerances.TOUCH, work)
    for k in range(n):
        centre[k] = work[POINT, k]
    return radius


@kernel
def drop_clear_rows(rows: Floats, count: int, apexes: Floats, batch: Floats) -> int:
    """Drop those of `rows[:count]` that stay clear of the set, which must not be empty.

    Returns how many are left. Each has its *apex*: the point furthest beyond it within all the
    others, or NaN if that is not plainly beyond. The last column of `apexes` has its former place.
    """
    n, last = rows.shape[1] - 1, count
    while last > 0:
        used = min(LANES, last)
        last -= used
        for j in range(last, last + used):
            pose(batch, j - last, rows, j, 1.0, count, rows[j, n] - 2 * tolerances.TOUCH)
            leave_out(batch, j - last, j, j + 1)
        try_batch(rows, used, batch)
        for lane in range(used - 1, -1, -1):
            j = last + lane
            if batch[BOUNDS, 0, lane] <= batch[FLOORS, 0, lane]:
                count -= 1
                copy_row(rows, count, rows, j, 1.0)
                copy_row(apexes, count, apexes, j, 1.0)
                continue
            beyond, apexes[j, n] = -rows[j, n], j
            for k in range(n):
                apexes[j, k] = batch[POINTS, k, lane]
                beyond += rows[j, k] * apexes[j, k]
            if not (batch[SETTLED, 0, lane] > 0 and beyond > 2 * tolerances.REDUNDANCY):
                apexes[j, 0] = np.nan
    return count


@kernel
def keep_facets(rows: Floats, count: int, centre: Floats, apexes: Floats, work: Floats) -> int:
    """Of what `drop_clear_rows` has left, move the facets to the front, and return their number.

    `centre` is an interior point. Each apex is drawn towards it, to a point amid its facet.
    """
    n = len(centre)
    for j in range(count - 1, -1, -1):
        if np.isnan(apexes[j, 0]):  # such rows may hide each other, so they go one at a time
            kept, limit = rows[j, n], rows[j, n] + tolerances.REDUNDANCY
            rows[j, n] += 1.0
            is_redundant = maximize(rows[j], rows, count, limit, work) <= limit
            rows[j, n] = kept
            if is_redundant:
                count -= 1
                copy_row(rows, count, rows, j, 1.0)
                copy_row(apexes, count, apexes, j, 1.0)
                continue
            copy_row(work, POINT, apexes, j, 1.0)
        inside = max(slack(rows, j, centre), 0.0)
        share = inside / max(inside - slack(rows, j, apexes[j]), inside, 1e-300)
        for k in range(n):
            apexes[j, k] = centre[k] + share * (apexes[j, k] - centre[k])
    return count


@kernel
def _violation(rows: Floats, start: int, stop: int, x: Floats, enough: float) -> float:
    """The most by which x breaks one of `rows[start:stop]`, or any amount of at least `enough`."""
    worst = -np.inf
    for j in range(start, stop):
        height = -rows[j, -1]
        for k in range(len(x)):
            height += rows[j, k] * x[k]
        worst = max(worst, height)
        if worst >= enough:
            break
    return worst


@kernel
def locate(rows: Floats, starts: Ints, points: Floats) -> Ints:
    """For each point, a region that holds it, or else the one whose rows it breaks least."""
    regions = np.zeros(len(points), np.int64)
    for p in range(len(points)):
        x, least = points[p], np.inf
        for region in range(len(starts) - 1):
            amount = _violation(rows, starts[region], starts[region + 1], x, least)
            if amount < least:
                regions[p], least = region, amount
                if least <= 0:
                    break
    return regions


@kernel
def uncovered(
    rows: Floats, starts: Ints, edges: Floats, points: Floats, guesses: Ints, spans: Ints
) -> Bools:
    """Which points are within `edges` but in no region.

    `spans[:, p]` is (start, middle, stop): these `guesses` come first, from the middle outwards.
    """
    found = np.empty(len(points), np.bool_)
    gap = tolerances.GAP
    for p in range(len(points)):
        x, found[p] = points[p], False
        middle = spans[1, p]
        guessed = 2 * max(middle - spans[0, p], spans[2, p] - middle)
        for attempt in range(-guessed, len(starts) - 1):
            if attempt == 0 and _violation(edges, 0, len(edges), x, 0.0) >= 0:
                break
            region = attempt
            if attempt < 0:
                turn = attempt + guessed
                region = guesses[(middle + (~turn // 2 if turn % 2 else turn // 2)) % len(guesses)]
            if _violation(rows, starts[region], starts[region + 1], x, gap) < gap:
                break
        else:
            found[p] = True
    return found


@kernel
def thin_out(rows: Floats, allowance: float, optional: int) -> Bools:
    """Which rows to keep so that the set they bound oversteps no other by more than `allowance`.

    Only the first `optional` rows may go.
    """
    count, n = len(rows), rows.shape[1] - 1
    work, live = workspace(n), rows.copy()
    kept = np.ones(count, np.bool_)
    relies_on = np.full((count, n), -1)  # the rows that bound each dropped one
    for j in range(optional):
        live[j, n] = np.inf
        for other in range(j, -1, -1):
            affected = other == j
            for i in range(n):
                affected = affected or (not kept[other] and relies_on[other, i] == j)
            if affected:
                limit = rows[other, n] + allowance
                if maximize(rows[other], live, count, limit, work) > limit:
                    live[j, n] = rows[j, n]
                    break
                for i in range(n):
                    relies_on[other, i] = int(work[BASIS, i])
        else:
            kept[j] = False
    return kept

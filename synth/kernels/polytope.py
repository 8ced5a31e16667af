"""Inscribed balls, facets and point location for polytopes given by unit rows within the box."""

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lanes import LANES
from empc.synth.kernels.lp import BASIS, POINT, copy_row, maximize, slack, workspace
from empc.synth.kernels.lp_batch import (
    BOUNDS,
    FLOORS,
    LEFT_OUT,
    POINTS,
    maximize_batch,
    pose,
)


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
def keep_facets(rows: Floats, count: int, centre: Floats, points: Floats, batch: Floats) -> int:
    """Move the facets among `rows[:count]` to the front, and return how many there are.

    `centre` is an interior point; `points` gets a point in the relative interior of each facet.
    Each row is maximised within all the others. Those that stay clear of the set can go together.
    Of rows that only touch it, one may hide another, so they are then tested one at a time.
    """
    n = len(centre)
    for is_single in (False, True):
        margin = tolerances.REDUNDANCY if is_single else -tolerances.REDUNDANCY
        last = count
        while last > 0:
            used = 1 if is_single else min(LANES, last)
            last -= used
            if is_single and not np.isnan(points[last, 0]):
                continue
            for lane in range(used):
                pose(batch, lane, rows, last + lane, 1.0, count, rows[last + lane, n] + margin)
                batch[LEFT_OUT, 0, lane] = last + lane
            maximize_batch(rows, used, batch)
            for lane in range(used - 1, -1, -1):
                j = last + lane
                if batch[BOUNDS, 0, lane] <= batch[FLOORS, 0, lane]:
                    count -= 1
                    copy_row(rows, count, rows, j, 1.0)
                    copy_row(points, count, points, j, 1.0)
                    continue
                inside, beyond = max(slack(rows, j, centre), 0.0), -rows[j, n]
                for k in range(n):
                    beyond += rows[j, k] * batch[POINTS, k, lane]
                share = inside / max(inside + beyond, inside, 1e-300)
                for k in range(n):
                    points[j, k] = centre[k] + share * (batch[POINTS, k, lane] - centre[k])
                if not (is_single or beyond > 2 * tolerances.REDUNDANCY):
                    points[j, 0] = np.nan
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
    found = np.zeros(len(points), np.bool_)
    gap = tolerances.GAP
    for p in range(len(points)):
        x = points[p]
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

"""LPs within one region and within a boundary of many rows, for the max–min laws.

Region r has the rows `rows[starts[r]:starts[r + 1]]`. An LP works on a copy of them, with room for
more. The boundary may have thousands of rows, so the LP gets only the *cuts*: those that its
points break.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lp import POINT, copy_row, maximize, slack, workspace

_MOST_CUTS, _BROKEN = 60, 1e-12
_INSIDE = 2 * tolerances.LP_FEASIBILITY
_TILTS = (1e-8, 1e-5, 1e-2)
SPARE_ROWS = 1500  # for cuts, and for the rows that the proofs add to a region
RESERVED_ROWS = 48  # of those, the last, which no cut takes


@kernel
def _violation(rows: Floats, count: int, x: Floats) -> float:
    """The most by which x breaks the box or one of `rows[:count]`."""
    worst = 0.0
    for k in range(len(x)):
        worst = max(worst, abs(x[k]) - 1)
    for j in range(count):
        worst = max(worst, -slack(rows, j, x))
    return worst


@kernel
def is_empty(rows: Floats, count: int, x: Floats) -> bool:
    """Whether no point meets `rows[:count]`. If not, x moves to the best one that was found.

    In a needle between nearly parallel rows an LP can end outside, with a bound too loose to tell.
    Each row in turn then leaves the others and becomes the objective, which gives other bases.
    """
    least = _violation(rows, count, x)
    if least <= _INSIDE:
        return False
    n, others, work = len(x), rows[:count].copy(), workspace(len(x))
    for j in range(count - 1, -1, -1):
        copy_row(rows, count - 1, others, j, 1.0)
        copy_row(rows, j, others, count - 1, -1.0)
        floor = others[count - 1, n] - 1e-15
        if maximize(others[count - 1], others, count - 1, floor, work) <= floor:
            return True
        copy_row(rows, j, others, j, 1.0)
        found = _violation(rows, count, work[POINT])
        if found < least:
            least = found
            for k in range(n):
                x[k] = work[POINT, k]
        if least <= _INSIDE:
            break
    return False


@kernel
def _maximize_at_point(c: Floats, rows: Floats, count: int, floor: float, work: Floats) -> float:
    """`maximize`, which can stall short of a feasible point if c is parallel to a facet.

    Then c is tilted a little, and the bound allows for that.
    """
    bound, n = maximize(c, rows, count, floor, work), work.shape[1]
    for tilt in _TILTS:
        if bound <= floor:
            break
        if _violation(rows, count, work[POINT]) < 1e-9:
            break
        tilted = np.empty(n)
        for k in range(n):
            tilted[k] = c[k] + tilt * np.cos(k + tilt + 1)
        bound = min(bound, maximize(tilted, rows, count, -np.inf, work) + 1.01 * n * tilt)
    return bound


@kernel
def maximize_within(
    c: Floats, rows: Floats, count: int, floor: float, boundary: Floats, work: Floats
) -> tuple[float, int]:
    """`maximize` within `boundary` too. Returns the new count of `rows`, to which it adds cuts."""
    bound = _maximize_at_point(c, rows, count, floor, work)
    for _ in range(min(_MOST_CUTS, len(rows) - count - RESERVED_ROWS)):
        if bound <= floor:
            break
        worst, cut = -_BROKEN, -1
        for j in range(len(boundary)):
            room = boundary[j, -1]
            for k in range(work.shape[1]):
                room -= boundary[j, k] * work[POINT, k]
            if room < worst:
                worst, cut = room, j
        if cut < 0:
            break
        copy_row(boundary, cut, rows, count, 1.0)
        count += 1
        bound = _maximize_at_point(c, rows, count, floor, work)
    return bound, count


@kernel
def load_region(rows: Floats, starts: Ints, region: int, own: Floats) -> int:
    """Copy the region's rows to the start of `own`, and return how many there are."""
    for j in range(starts[region], starts[region + 1]):
        copy_row(rows, j, own, j - starts[region], 1.0)
    return int(starts[region + 1] - starts[region])


@kernel
def room_for(rows: Floats, starts: Ints) -> Floats:
    """Rows for any one of the regions, and for what is added to it."""
    most = 0
    for region in range(len(starts) - 1):
        most = max(most, starts[region + 1] - starts[region])
    return np.empty((most + SPARE_ROWS, rows.shape[1]))


@kernel
def restrict(
    rows: Floats, starts: Ints, plane: Floats, boundary: Floats
) -> tuple[Floats, Ints, Floats]:
    """The regions within the half-space `plane`: all their rows, and for each, how many it has.

    The count is −1 where a region is proved to miss it. Last comes a point in or near each.
    """
    n, regions = rows.shape[1] - 1, len(starts) - 1
    own, work = room_for(rows, starts), workspace(n)
    away = own[-1]
    for k in range(n + 1):
        away[k] = -plane[k]
    found = np.empty((starts[-1] - starts[0] + regions * (2 * _MOST_CUTS + 1), n + 1))
    sizes, centres, total = np.empty(regions, np.int64), np.zeros((regions, n)), 0
    for region in range(regions):
        count = load_region(rows, starts, region, own)
        depth, count = maximize_within(away, own, count, away[n], boundary, work)
        sizes[region] = -1
        if depth <= away[n]:
            continue
        copy_row(work, POINT, centres, region, 1.0)
        height, count = maximize_within(plane, own, count, -np.inf, boundary, work)
        share = 0.5
        if height > plane[n]:
            share *= min((depth + plane[n]) / (depth + height), 1.0)
            for k in range(n + 1):
                own[count, k] = plane[k]
            count += 1
        for k in range(n):
            centres[region, k] += share * (work[POINT, k] - centres[region, k])
        for j in range(count):
            copy_row(own, j, found, total + j, 1.0)
        sizes[region] = count
        total += count
    return found[:total], sizes, centres

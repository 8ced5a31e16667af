"""How far a point and its output are from the graph of a region's law.

The *distance* of x from a region is the least t for which some θ in the region has
|θ − x| ≤ t·reach in each parameter, and an optimum that matches law(x) to within t·allowed. It is a
convex function of x. Only the given *sides* must match: side 2j asks that output j be not too high,
and 2j + 1 that it be not too low.

`regions` is (rows, starts, optima, centres), laid out as in a `Partition`.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lp import BASIS, DUALS, POINT, copy_row, maximize, slack, workspace

RegionArrays = tuple[Floats, Ints, Floats, Floats]

# Covers the rounding of a sum, relative to the size of its terms.
_ROUNDING = 1e-14
# The LP's last variable is the distance in these units.
_FARTHEST = 1e7
# A guess keeps this share of its reach clear of each row, so that rounding leaves it inside.
_INSET = 1e-7


@kernel
def _via(
    guess: Floats,
    x: Floats,
    law: Floats,
    sides: Ints,
    scales: tuple[Floats, Floats],
    regions: RegionArrays,
    region: int,
    theta: Floats,
) -> float:
    """An upper bound on the distance, by way of `theta`: `guess`, drawn into the region."""
    (rows, starts, optima, centres), (reach, allowed), n = regions, scales, len(x)
    for k in range(n):
        theta[k] = min(max(guess[k], -1.0), 1.0)
    pull = distance = 0.0
    for j in range(starts[region], starts[region + 1]):
        beyond = 2 * _ROUNDING - slack(rows, j, theta)
        if beyond > 0:
            pull = max(pull, beyond / (slack(rows, j, centres[region]) - slack(rows, j, theta)))
    for k in range(n):
        theta[k] = min(max(theta[k] + pull * (centres[region, k] - theta[k]), -1.0), 1.0)
        distance = max(distance, abs(theta[k] - x[k]) / reach[k])
    for j in range(starts[region], starts[region + 1]):
        if not slack(rows, j, theta) >= _ROUNDING:
            return np.inf
    for side in sides:
        j, sign = side // 2, 1.0 - 2 * (side % 2)
        gap = law[j, n] - optima[region, j, n]
        size = abs(law[j, n]) + abs(optima[region, j, n])
        for k in range(n):
            gap += law[j, k] * x[k] - optima[region, j, k] * theta[k]
            size += abs(law[j, k]) + abs(optima[region, j, k])
        distance = max(distance, (sign * gap + _ROUNDING * size) / allowed[j])
    return distance


@kernel
def distance(
    x: Floats,
    law: Floats,
    sides: Ints,
    scales: tuple[Floats, Floats],
    regions: RegionArrays,
    region: int,
    enough: float,
    theta: Floats,
    slope: Floats,
) -> float:
    """An upper bound on the distance, tight unless at most `enough`; `theta` is the witness.

    Above `enough`, `slope` gets the distance's gradient. The LP only proposes θ, which is checked.
    """
    (rows, starts, optima, _), (reach, allowed), n = regions, scales, len(x)
    found = _via(x, x, law, sides, scales, regions, region, theta)
    if found <= enough:
        return found

    count = starts[region + 1] - starts[region]
    lifted = np.zeros((count + 2 * n + len(sides), n + 2))
    moves = np.zeros((len(lifted), n))  # how each right-hand side moves with x
    for j in range(count):
        for k in range(n):
            lifted[j, k] = rows[starts[region] + j, k]
        lifted[j, n + 1] = rows[starts[region] + j, n]
    for side in range(2 * n):
        k, sign = side // 2, 1.0 - 2 * (side % 2)
        lifted[count, k] = moves[count, k] = sign
        lifted[count, n], lifted[count, n + 1] = -reach[k] * _FARTHEST, sign * x[k]
        count += 1
    for side in sides:
        j, sign = side // 2, 1.0 - 2 * (side % 2)
        length, output = 1.0, law[j, n]
        for k in range(n):
            length += abs(optima[region, j, k])
            output += law[j, k] * x[k]
        for k in range(n):
            lifted[count, k] = -sign * optima[region, j, k] / length
            moves[count, k] = -sign * law[j, k] / length
        lifted[count, n] = -allowed[j] * _FARTHEST / length
        lifted[count, n + 1] = sign * (optima[region, j, n] - output) / length
        count += 1
    objective, work = np.zeros(n + 1), workspace(n + 1)
    objective[n] = -1.0
    maximize(objective, lifted, count, -np.inf, work)
    slope[:] = 0.0
    for i in range(n + 1):
        for k in range(n if work[BASIS, i] >= 0 else 0):
            slope[k] -= _FARTHEST * work[DUALS, i] * moves[int(work[BASIS, i]), k]
    return _via(work[POINT, :n], x, law, sides, scales, regions, region, theta)


@kernel
def _guess_within(
    x: Floats,
    law: Floats,
    sides: Ints,
    scales: tuple[Floats, Floats],
    regions: RegionArrays,
    region: int,
    t: float,
    near: Floats,
    work: Floats,
) -> bool:
    """Put in `work` a likely witness at the distance t, from an LP in (θ − x)/(t·reach).

    Its box is the reach, and only the few rows that cut it remain. They are written to `near`.
    Returns False if that LP has no solution.
    """
    (rows, starts, optima, _), (reach, allowed), n = regions, scales, len(x)
    count, own = 0, starts[region + 1] - starts[region]
    for j in range(own + len(sides) + n):
        if j < own:
            copy_row(rows, starts[region] + j, near, count, 1.0)
        elif j < own + len(sides):
            output, sign = sides[j - own] // 2, 1.0 - 2 * (sides[j - own] % 2)
            copy_row(optima[region], output, near, count, -sign)
            value = 2 * law[output, n] - slack(law, output, x)
            near[count, n] = t * allowed[output] + sign * (optima[region, output, n] - value)
        else:  # the nearer end of a parameter's range
            for k in range(n):
                near[count, k] = np.sign(x[k]) if k == j - own - len(sides) else 0.0
            near[count, n] = 1.0
        room, length = slack(near, count, x), 1e-300
        for k in range(n):
            near[count, k] *= t * reach[k]
            length += abs(near[count, k])
        near[count, n] = room - _INSET * length
        copy_row(near, count, near, count, 1 / length)
        count += near[count, n] < 1
    for k in range(n):
        near[count, k] = 1.0
    bound = maximize(near[count], near, count, -np.inf, work)
    for k in range(n):
        work[POINT, k] = x[k] + t * reach[k] * work[POINT, k]
    return bound > -np.inf


@kernel
def farthest(
    points: Floats,
    law: Floats,
    sides: Ints,
    scales: tuple[Floats, Floats],
    regions: RegionArrays,
    region: int,
    enough: float,
) -> tuple[int, float, Floats]:
    """A point beyond `enough` from the region, or -1; its distance; and the gradient there."""
    n = points.shape[1]
    rows, starts = regions[0], regions[1]
    theta, slope, work = np.empty(n), np.zeros(n), workspace(n)
    near = np.empty((starts[region + 1] - starts[region] + len(sides) + n + 1, n + 1))
    # The point that lies furthest outside is tried first, since it is the likeliest.
    first, most = 0, -np.inf
    for p in range(len(points)):
        for j in range(starts[region], starts[region + 1]):
            if -slack(rows, j, points[p]) > most:
                first, most = p, -slack(rows, j, points[p])
    for step in range(len(points)):
        p = (first + step) % len(points)
        x = points[p]
        if _via(x, x, law, sides, scales, regions, region, theta) <= enough:
            continue
        _guess_within(x, law, sides, scales, regions, region, 0.999 * enough, near, work)
        if _via(work[POINT], x, law, sides, scales, regions, region, theta) <= enough:
            continue
        found = distance(x, law, sides, scales, regions, region, enough, theta, slope)
        if not found <= enough:
            return p, found, slope
    return -1, 0.0, slope


@kernel
def closest(
    x: Floats,
    law: Floats,
    sides: Ints,
    scales: tuple[Floats, Floats],
    regions: RegionArrays,
    enough: float,
    within: float,
) -> tuple[int, float, Floats, Floats]:
    """The first region that is `enough` close, or else the closest; -1 if none is `within`.

    Also returns the distance, the witness, and unless the distance is `enough` its gradient.
    """
    (rows, starts, _, _), reach, n = regions, scales[0], len(x)
    theta, slope, best_theta, best_slope = np.empty(n), np.zeros(n), x.copy(), np.zeros(n)
    best, least, work = -1, within, workspace(n)
    for region in range(len(starts) - 1):
        is_far = False
        for j in range(starts[region], starts[region + 1]):
            room = slack(rows, j, x)
            if room < 0:
                for k in range(n):
                    room += least * reach[k] * abs(rows[j, k])
                if room < 0:
                    is_far = True
                    break
        if is_far:
            continue
        if least <= 1:  # this LP is far quicker than that for the distance
            near = np.empty((starts[region + 1] - starts[region] + len(sides) + n + 1, n + 1))
            if not _guess_within(x, law, sides, scales, regions, region, 1.001 * least, near, work):
                continue
        found = distance(x, law, sides, scales, regions, region, enough, theta, slope)
        if found < least:
            best, least = region, found
            for k in range(n):
                best_theta[k], best_slope[k] = theta[k], slope[k]
            if found <= enough:
                break
    return best, least, best_theta, best_slope

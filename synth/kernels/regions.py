"""Critical regions of min ½|v|² subject to M v ≤ D (x, 1), and the steps between active sets.

An *active set* is a row of constraint numbers, padded with -1. A *move* (set, added, dropped) leads
from one of the sets examined to a neighbour; -1 means that nothing is added or dropped. Where the
added constraint depends on the active ones, one of these must leave; if none can, that row bounds
the feasible set. The graph of such moves is connected if flat regions are passed through
(Arnström and Axehill 2024).

Many dependent constraints can share one facet, as those of a soft bound do at a steady state, and
each choice among them is a flat region. The moves there are only those that the dual active-set
method takes to get across: by the rows in that plane, and by the constraint that breaks fastest.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.kkt import (
    ALWAYS_TIGHT,
    NO_ROW,
    condition_rows,
    leaving_rows,
    project,
    solve_kkt,
)
from empc.synth.kernels.lanes import LANES
from empc.synth.kernels.lp import copy_row, maximize, slack, workspace
from empc.synth.kernels.lp_batch import BOUNDS, FLOORS, batch_for, leave_out, pose, try_batch
from empc.synth.kernels.polytope import drop_clear_rows, inscribed_ball, keep_facets

# The rounding of a condition, beside the size of its terms.
_ROW_NOISE = 1e-13
# A row with a smaller cosine to a flat region's plane leads along that plane, and not across.
_ACROSS = 1 - 1e-6
# What `contact` holds for a row, unless it is the number of the facet that the row lies in.
_CLEAR, _TOUCHES = -2, -1
# In place of a number of facets: a set that leads nowhere, and one that is only passed through.
_DEAD_END, _PASSAGE = -2, -1


@kernel
def _cosine(rows: Floats, j: int, other: int) -> float:
    total = 0.0
    for k in range(rows.shape[1] - 1):
        total += rows[j, k] * rows[other, k]
    return total


@kernel
def _fills_plane(rows: Floats, count: int, plane: int, centre: Floats, spare: Floats) -> bool:
    """Whether the rows that cross a flat region's `plane` leave room in it, around `centre`."""
    for side in range(2):
        copy_row(rows, plane, spare, side, 1.0 - 2 * side)
        spare[side, -1] += 100 * tolerances.PROBE_STEP
    used = 2
    for j in range(count):
        cosine = _cosine(rows, j, plane)
        if abs(cosine) <= 1 - tolerances.CANCELLATION:
            scale = 1 / np.sqrt(1 - cosine**2)
            for k in range(rows.shape[1]):  # as the row is within the plane
                spare[used, k] = scale * (rows[j, k] - cosine * rows[plane, k])
            used += 1
    radius = inscribed_ball(spare, used, centre)
    height = slack(rows, plane, centre)
    for k in range(len(centre)):
        centre[k] += height * rows[plane, k]
    return radius > tolerances.PROBE_STEP


@kernel
def _plane_of(rows: Floats, count: int, centre: Floats, spare: Floats) -> int:
    """If a flat region with this centre lacks only one dimension, a row in its plane; or −1."""
    for j in range(count):
        if slack(rows, j, centre) > 2 * tolerances.TOUCH:
            continue
        for other in range(count):
            is_opposed = _cosine(rows, j, other) < tolerances.CANCELLATION - 1
            if is_opposed and slack(rows, other, centre) <= 2 * tolerances.TOUCH:
                return j if _fills_plane(rows, count, j, np.empty(len(centre)), spare) else -1
    return -1


@kernel
def _evident_plane(rows: Floats, count: int, centre: Floats, spare: Floats) -> int:
    """`_plane_of`, where two rows are each other's negative. It finds the `centre` too.

    That takes one small LP. The LPs over all rows are degenerate here, and slow.
    """
    for j in range(count):
        for other in range(j):
            apart, k = 0.0, rows.shape[1]
            while k > 0 and apart < tolerances.MIN_RADIUS:
                k -= 1
                apart += abs(rows[j, k] + rows[other, k])
            if apart < tolerances.MIN_RADIUS:
                is_met = _fills_plane(rows, count, j, centre, spare)
                for row in range(count):
                    is_met = is_met and slack(rows, row, centre) > -tolerances.MIN_RADIUS
                return j if is_met else -1
    return -1


@kernel
def _hides_a_step(outputs: Floats, v: Floats, radius: float) -> bool:
    """Whether `outputs`·v changes noticeably across a region too thin to measure well."""
    slope = 0.0
    for j in range(len(outputs)):
        for k in range(v.shape[1] - 1):
            gain = 0.0
            for i in range(len(v)):
                gain += outputs[j, i] * v[i, k]
            slope = max(slope, abs(gain))
    noise = 1e-15  # of a radius
    return radius > -10 * noise and slope * max(radius, noise) > tolerances.SLIVER_CHANGE


@kernel
def _flat_region(
    rows: Floats,
    count: int,
    plane: int,
    region: tuple[Floats, Floats, Floats],
    contact: Ints,
    work: Floats,
) -> None:
    """Fill in the `region` around its centre. With a `plane`, only the rows in that lead on."""
    (facets, points, centre), n = region, rows.shape[1] - 1
    for j in range(count):
        copy_row(rows, j, facets, j, 1.0)
        facets[j, n] += 2 * tolerances.TOUCH
        for k in range(n):
            points[j, k] = centre[k]
    for j in range(count):
        contact[j], near = _CLEAR, rows[j, n] - tolerances.TOUCH
        if plane >= 0 and abs(_cosine(rows, j, plane)) < _ACROSS:
            continue
        is_tight = slack(rows, j, centre) < tolerances.TOUCH
        if is_tight or maximize(rows[j], facets, count, near, work) > near:
            contact[j] = _TOUCHES


@kernel
def _region(
    rows: Floats,
    count: int,
    steepness: tuple[Floats, Floats],
    thorough: bool,
    region: tuple[Floats, Floats, Floats],
    contact: Ints,
    batch: Floats,
    work: Floats,
) -> int:
    """Fill in the `region` of `rows[:count]`: its facets, a point on each, and its centre.

    Returns the number of facets. `contact` tells which rows lead on.
    """
    (facets, points, centre), n = region, rows.shape[1] - 1
    plane = -1 if thorough else _evident_plane(rows, count, centre, facets)
    if plane >= 0 and not _hides_a_step(steepness[0], steepness[1], tolerances.MIN_RADIUS):
        _flat_region(rows, count, plane, region, contact, work)
        return _PASSAGE

    for j in range(count):
        copy_row(rows, j, facets, j, 1.0)
        contact[j] = _CLEAR
    # The ball needs only the rows that are left, unless the set is empty and others went wrongly.
    found = drop_clear_rows(facets, count, points, batch)
    for j in range(found):
        contact[int(points[j, n])] = _TOUCHES
    radius = inscribed_ball(facets, found, centre)
    for j in range(count if radius > -tolerances.TOUCH else 0):
        if contact[j] == _CLEAR and not slack(rows, j, centre) > max(radius, tolerances.TOUCH):
            radius = inscribed_ball(rows, count, centre)
            break

    if radius >= tolerances.MIN_RADIUS:
        found = keep_facets(facets, found, centre, points, work)
        for j in range(count):
            if contact[j] == _TOUCHES:
                contact[j] = _CLEAR
                for f in range(found):
                    height = -rows[j, n]
                    for k in range(n):
                        height += rows[j, k] * points[f, k]
                    contact[j] = f if height > -tolerances.TOUCH else contact[j]
        return found

    if radius < -(tolerances.TOUCH if thorough else tolerances.MIN_RADIUS):
        return _DEAD_END
    keep, plane = _hides_a_step(steepness[0], steepness[1], radius), -1
    if not (keep or thorough):
        plane = _plane_of(rows, count, centre, facets)
        if plane < 0:
            return _DEAD_END
    _flat_region(rows, count, plane, region, contact, work)
    return count if keep else _PASSAGE


@kernel
def _is_outrun(conditions: Floats, rows: Floats, place: Ints, entering: Ints, own: int) -> bool:
    """Whether another of the `entering` constraints has the same row, and breaks faster there."""
    n = rows.shape[1] - 1
    for e in range(len(entering)):
        other = entering[e]
        if other == own or place[other] < 0 or place[own] < 0:
            continue
        apart, rate, lead = abs(rows[place[own], n] - rows[place[other], n]), 0.0, 0.0
        for k in range(n):
            apart += abs(rows[place[own], k] - rows[place[other], k])
            rate += abs(conditions[own, k])
            lead += abs(conditions[other, k])
        noise = _ROW_NOISE * conditions[own, n + 1] / rate
        if apart <= max(noise, tolerances.REDUNDANCY) and lead > rate:
            return True
    return False


@kernel
def examine(
    M: Floats, D: Floats, domain: Floats, outputs: Floats, sets: Ints, thorough: bool
) -> tuple[Ints, Floats, Floats, Floats, Floats, Ints, Floats]:
    """The regions of the active sets `sets`, within the rows `domain`.

    `outputs` holds the unit directions in v that the outputs depend on.
    Unless `thorough`, a region that lacks two or more dimensions leads nowhere: no facet needs it
    to be crossed, and a degenerate vertex can have millions of them.

    Returns, per set, its number of facets (-1 if it has no region to keep), centre and optimiser;
    per facet, its row and a point on it, with a spare column; all moves; and the rows that were
    found to bound the feasible set.
    """
    (m, width), n = M.shape, D.shape[1] - 1
    most = m + len(domain)
    sizes = np.empty(len(sets), np.int64)
    centres, optimisers = np.empty((len(sets), n)), np.empty((len(sets), width, n + 1))
    facets, points = np.empty((len(sets) * most, n + 1)), np.empty((len(sets) * most, n + 1))
    moves = np.empty((len(sets) * m * (width + 1), 3), np.int64)
    boundary = np.empty((len(sets) * m, n + 1))
    facet_count = move_count = boundary_count = 0

    Q, L, rest = np.empty((width, width)), np.empty((width, width)), np.empty(width)
    conditions, place = np.empty((m, n + 2)), np.empty(m, np.int64)
    rows, contact = np.empty((most, n + 1)), np.empty(most, np.int64)
    # The constraints that can enter only by an exchange, and their weights on the active ones.
    entering, shares = np.empty(m, np.int64), np.empty((m, width))
    trial, tried = np.empty((most + LANES * width, n + 1)), np.empty((LANES, 2), np.int64)
    work, batch = workspace(n), batch_for(n)

    for s in range(len(sets)):
        active, sizes[s] = sets[s], -1
        size = solve_kkt(M, D, active, Q, L, optimisers[s], conditions)
        count = condition_rows(conditions, rows, place) if size >= 0 else -1
        if count < 0:
            continue
        for j in range(len(domain)):
            copy_row(domain, j, rows, count, 1.0)
            count += 1
        own = facets[facet_count:], points[facet_count:], centres[s]
        found = _region(rows, count, (outputs, optimisers[s]), thorough, own, contact, batch, work)
        if found == _DEAD_END:
            continue

        keep, exchanges = found >= 0, 0
        for j in range(m):
            row = place[j]
            if row == NO_ROW or (row >= 0 and contact[row] == _CLEAR):
                continue
            is_active = False
            for i in range(size):
                is_active = is_active or active[i] == j
            if is_active:
                # With a multiplier that is zero throughout, the smaller set has the same region.
                keep = keep and row != ALWAYS_TIGHT
                move_count = _record(moves, move_count, s, -1, j)
                continue
            weights = shares[exchanges]
            if project(M, j, Q, size, weights, rest) >= tolerances.DEPENDENCE and size < width:
                move_count = _record(moves, move_count, s, j, -1)
                continue
            can_enter = False
            for i in range(size - 1, -1, -1):
                for k in range(i + 1, size):
                    weights[i] -= L[k, i] * weights[k]
                weights[i] /= L[i, i]
                can_enter = can_enter or weights[i] > tolerances.DEPENDENCE
            if can_enter:
                entering[exchanges] = j
                exchanges += 1
            elif row >= 0 and contact[row] >= 0:
                copy_row(rows, row, boundary, boundary_count, 1.0)
                boundary_count += 1

        # Does a constraint win the ratio test anywhere on the facet? That spares most empty sets.
        for f in range(found if exchanges else 0):
            copy_row(own[0], f, trial, f, 1.0)
        used, end = 0, found
        for e in range(exchanges):
            j, weights = entering[e], shares[e]
            row, is_outrun = place[j], _is_outrun(conditions, rows, place, entering[:exchanges], j)
            for i in range(size):
                if not is_outrun and weights[i] > tolerances.DEPENDENCE:
                    start, wins = end, True
                    if row >= 0 and contact[row] >= 0:
                        end = leaving_rows(conditions, active, weights, size, i, trial, start)
                    for rival in range(start, end):
                        wins = wins and slack(trial, rival, own[1][contact[row]]) >= 0
                    if wins:
                        move_count, end = _record(moves, move_count, s, j, active[i]), start
                    else:
                        pose(batch, used, rows, row, 1.0, end, rows[row, n] - tolerances.TOUCH)
                        leave_out(batch, used, found, start)
                        tried[used, 0], tried[used, 1] = j, active[i]
                        used += 1
                if used == LANES or (used and e == exchanges - 1 and i == size - 1):
                    try_batch(trial, used, batch)
                    for lane in range(used):
                        if batch[BOUNDS, 0, lane] > batch[FLOORS, 0, lane]:
                            added, dropped = tried[lane, 0], tried[lane, 1]
                            move_count = _record(moves, move_count, s, added, dropped)
                    used, end = 0, found
        if keep:
            sizes[s] = found
            facet_count += found

    facets, points = facets[:facet_count], points[:facet_count]
    moves, boundary = moves[:move_count], boundary[:boundary_count]
    return sizes, centres, optimisers, facets, points, moves, boundary


@kernel
def _record(moves: Ints, count: int, source: int, added: int, dropped: int) -> int:
    moves[count, 0], moves[count, 1], moves[count, 2] = source, added, dropped
    return count + 1

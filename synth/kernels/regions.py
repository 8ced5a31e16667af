"""Critical regions of min ½|v|² subject to M v ≤ D (x, 1), and the steps between active sets.

An *active set* is a row of constraint numbers, padded with -1. A *move* (set, added, dropped) leads
from one of the sets examined to a neighbour; -1 means that nothing is added or dropped. Where the
added constraint depends on the active ones, one of these must leave; if none can, that row bounds
the feasible set. The graph of such moves is connected if flat regions are passed through
(Arnström and Axehill 2024).

Many dependent constraints can share one facet, as those of a soft bound do at a steady state. Each
choice among them is a flat region. The dual active-set method gets across whichever broken
constraint it adds, so only the one that breaks fastest is tried.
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
from empc.synth.kernels.lp import copy_row, maximize, slack, workspace
from empc.synth.kernels.lp_batch import batch_for
from empc.synth.kernels.polytope import inscribed_ball, keep_facets

# The rounding of a condition, beside the size of its terms.
_ROW_NOISE = 1e-13


@kernel
def _spans_a_facet(rows: Floats, count: int, centre: Floats) -> bool:
    """Whether a flat region with this centre lacks only one dimension."""
    n = len(centre)
    for j in range(count):
        if slack(rows, j, centre) > 2 * tolerances.TOUCH:
            continue
        thickened, opposed = rows[:count].copy(), False
        for other in range(count):
            cosine = 0.0
            for k in range(n):
                cosine += rows[j, k] * rows[other, k]
            if abs(cosine) > 1 - tolerances.CANCELLATION:
                thickened[other, n] += 100 * tolerances.PROBE_STEP
                opposed = opposed or (
                    cosine < 0 and slack(rows, other, centre) <= 2 * tolerances.TOUCH
                )
        if opposed:
            return inscribed_ball(thickened, count, np.empty(n)) > tolerances.PROBE_STEP
    return False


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
def _is_outrun(conditions: Floats, rows: Floats, place: Ints, entering: Ints, own: int) -> bool:
    """Whether another of the `entering` constraints has the same row, and breaks faster there."""
    n = rows.shape[1] - 1
    for other in entering[:, 0]:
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
    per facet, its row and a point on it; all moves; and the rows that were found to bound the
    feasible set.
    """
    m, width = M.shape
    n = D.shape[1] - 1
    most = m + len(domain)
    sizes = np.full(len(sets), -1)
    centres, optimisers = np.zeros((len(sets), n)), np.zeros((len(sets), width, n + 1))
    facets, points = np.empty((len(sets) * most, n + 1)), np.empty((len(sets) * most, n))
    moves = np.empty((len(sets) * m * (width + 1), 3), np.int64)
    boundary = np.empty((len(sets) * m, n + 1))
    facet_count = move_count = boundary_count = 0

    Q, L = np.empty((width, width)), np.empty((width, width))
    rest = np.empty(width)
    conditions, place = np.empty((m, n + 2)), np.empty(m, np.int64)
    rows, trial = np.empty((most, n + 1)), np.empty((most + width, n + 1))
    work, batch = workspace(n), batch_for(n)
    # The constraints that may enter only by an exchange, each with its weights and a point on it.
    entering, shares = np.empty((m, 2), np.int64), np.empty((m, width))

    for s in range(len(sets)):
        active = sets[s]
        size = solve_kkt(M, D, active, Q, L, optimisers[s], conditions)
        count = condition_rows(conditions, rows, place) if size >= 0 else -1
        if count < 0:
            continue
        for j in range(len(domain)):
            copy_row(domain, j, rows, count, 1.0)
            count += 1
        radius = inscribed_ball(rows, count, centres[s])
        if radius < -(tolerances.TOUCH if thorough else tolerances.MIN_RADIUS):
            continue

        first, found = facet_count, 0
        flat = radius < tolerances.MIN_RADIUS
        keep = not flat or _hides_a_step(outputs, optimisers[s], radius)
        if not (keep or thorough or _spans_a_facet(rows, count, centres[s])):
            continue
        for j in range(count):
            copy_row(rows, j, facets, first + j, 1.0)
            if flat:
                facets[first + j, n] += 2 * tolerances.TOUCH
        if not flat:
            found = keep_facets(facets[first:], count, centres[s], points[first:], batch)
        elif keep:
            found = count
            for j in range(count):
                copy_row(centres, s, points, first + j, 1.0)

        exchanges = 0
        for j in range(m):
            row, facet = place[j], -1
            if row == NO_ROW:
                continue
            if row >= 0 and flat:
                near = rows[row, n] - tolerances.TOUCH
                is_clear = slack(rows, row, centres[s]) >= tolerances.TOUCH
                if is_clear and maximize(rows[row], facets[first:], count, near, work) <= near:
                    continue
            elif row >= 0:
                for f in range(first, first + found):
                    height = -rows[row, n]
                    for k in range(n):
                        height += rows[row, k] * points[f, k]
                    facet = f if height > -tolerances.TOUCH else facet
                if facet < 0:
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
                entering[exchanges, 0], entering[exchanges, 1] = j, facet
                exchanges += 1
            elif facet >= 0:
                copy_row(rows, row, boundary, boundary_count, 1.0)
                boundary_count += 1

        for e in range(exchanges):
            j, facet, weights = entering[e, 0], entering[e, 1], shares[e]
            if _is_outrun(conditions, rows, place, entering[:exchanges], j):
                continue
            for i in range(size):
                if weights[i] <= tolerances.DEPENDENCE:
                    continue
                if facet >= 0:  # one small LP spares most of the empty sets a KKT solve
                    tested = leaving_rows(conditions, active, weights, size, i, trial, found)
                    wins = True
                    for rival in range(found, tested):
                        wins = wins and slack(trial, rival, points[facet]) >= 0
                    if not wins:
                        for f in range(found):
                            copy_row(facets, first + f, trial, f, 1.0)
                        near = rows[place[j], n] - tolerances.TOUCH
                        if maximize(rows[place[j]], trial, tested, near, work) <= near:
                            continue
                move_count = _record(moves, move_count, s, j, active[i])
        if keep:
            sizes[s] = found
            facet_count += found

    return (
        sizes,
        centres,
        optimisers,
        facets[:facet_count].copy(),
        points[:facet_count].copy(),
        moves[:move_count].copy(),
        boundary[:boundary_count].copy(),
    )


@kernel
def _record(moves: Ints, count: int, source: int, added: int, dropped: int) -> int:
    moves[count, 0], moves[count, 1], moves[count, 2] = source, added, dropped
    return count + 1

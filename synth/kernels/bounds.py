"""Bounds |sat ℓ − g| over a region with the law g, in each leaf of the law tree that it reaches.

ℓ is the leaf's law and sat clamps to ±L, all in output steps. For each sign s = ±1,

    s·(sat ℓ − g) = max(min(s·ℓ, L) − s·g, −L − s·g).

The second term is the `overshoot` of g itself, and needs no leaf. The first is at most s·(ℓ − g)
(`unclamped`). It equals that where s·ℓ ≤ L (`within`), and L − s·g elsewhere (`beyond`). Each is
affine on a polytope, so an LP bounds it. `noise` covers the rounding of its constant.

`sides[0, p]` and `sides[1, p]` are the rows that hold for the words below and above plane p. A side
is skipped only if an LP proves that the region misses it. The LPs on the way to one leaf differ
only in their objectives and in how many of the rows they have, so they are solved in batches.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lanes import LANES
from empc.synth.kernels.lp import copy_row
from empc.synth.kernels.lp_batch import (
    BOUNDS,
    FLOORS,
    OBJECTIVES,
    POINTS,
    batch_for,
    leave_out,
    maximize_batch,
    pose,
)

# Covers the rounding of a row's right-hand side, relative to the row's size.
_ROUNDING = 1e-14

# The nodes, the sides, the root, the real laws, and L.
LawTree = tuple[Ints, Floats, int, Floats, float]
# The rows, their starts, a point in or near each piece, its law g, and that law's own error.
PieceTables = tuple[Floats, Ints, Floats, Floats, Floats]


@kernel
def first_failure(
    pieces: PieceTables,
    chosen: Ints,
    half_space: Floats,
    tree: LawTree,
    budget: Floats,
    worst: Floats,
) -> int:
    """The first of the `chosen` pieces whose error may exceed the `budget` (outputs,), or −1.

    Until then `worst` rises to a bound on |sat ℓ − g| plus the piece's own error. The tree sees
    only the words in `half_space`. If that has a row, it gives −T(q) at −q, so T is also compared
    with −g(−x).
    """
    own, starts, centres, optima, errors = pieces
    n, outputs, most = centres.shape[1], len(worst), 0
    for piece in chosen:
        most = max(most, starts[piece + 1] - starts[piece])
    depth = _depth(tree[0])
    rows, optimum = np.empty((most + depth + 3, n + 1)), np.empty((outputs, n + 1))
    guesses, mismatch = np.empty((depth + 2, n)), np.empty((4, outputs))
    steps, batch = np.empty((2, depth + 1, 4), np.int64), batch_for(n)

    for piece in chosen:
        for j in range(outputs):  # starting from the worst so far lets the LPs stop early
            mismatch[0, j] = worst[j] - errors[piece, j]
            mismatch[1, j] = budget[j] - errors[piece, j]
        for view in range(1 + len(half_space)):
            sign, count = 1.0 - 2 * view, starts[piece + 1] - starts[piece]
            for j in range(count):
                copy_row(own, starts[piece] + j, rows, j, sign)
                rows[j, n] *= sign
            for j in range(len(half_space)):
                copy_row(half_space, j, rows, count + j, 1.0)
            for j in range(outputs):
                copy_row(optima[piece], j, optimum, j, 1.0)
                optimum[j, n] *= sign
            copy_row(centres, piece, guesses, 0, sign)
            count += len(half_space)
            if not _holds(rows, count, optimum, tree, mismatch, guesses, steps, batch):
                return int(piece)
        for j in range(outputs):
            worst[j] = max(worst[j], mismatch[0, j] + errors[piece, j])
    return -1


@kernel
def _depth(nodes: Ints) -> int:
    """The most nodes on any way down. Links point to higher node numbers."""
    heights, most = np.empty(len(nodes), np.int64), 0
    for node in range(len(nodes) - 1, -1, -1):
        heights[node] = 1
        for side in range(1, 3):
            if nodes[node, side] >= 0:
                heights[node] = max(heights[node], 1 + heights[nodes[node, side]])
        most = max(most, heights[node])
    return most


@kernel
def _holds(
    rows: Floats,
    count: int,
    optimum: Floats,
    tree: LawTree,
    mismatch: Floats,
    guesses: Floats,
    steps: Ints,
    batch: Floats,
) -> bool:
    """Raise `mismatch[0]` to a bound over `rows[:count]`; False once it exceeds `mismatch[1]`.

    Its other two rows are room for a leaf's `unclamped` bounds, less their constants.
    A *step* into a side is (link, plane, side, rows above it). Each step that waits has a guess: a
    point that is likely in it, and which chooses the way on to a leaf. A wrong one costs only time.
    """
    nodes, sides, link, laws, limit = tree
    n, signs = rows.shape[1] - 1, 2 * len(optimum)
    for first in range(0, signs, LANES):
        used = min(LANES, signs - first)
        for lane in range(used):
            j, sign = (first + lane) // 2, 2.0 * (lane % 2) - 1
            pose(batch, lane, optimum, j, sign, count, -np.inf)
        maximize_batch(rows, used, batch)
        for lane in range(used):
            j, sign = (first + lane) // 2, 2.0 * (lane % 2) - 1
            if batch[BOUNDS, 0, lane] == -np.inf:  # the region is empty
                return True
            noise = _ROUNDING * (limit + abs(optimum[j, n]))
            overshoot = batch[BOUNDS, 0, lane] + sign * optimum[j, n] - limit + noise
            mismatch[0, j] = max(mismatch[0, j], overshoot)

    far_steps, pending, waiting = steps[0], steps[1], 0
    while True:
        passed = 0
        while link >= 0:
            plane, lean = nodes[link, 0], 0.0
            for k in range(n):
                lean += (sides[0, plane, k] - sides[1, plane, k]) * guesses[waiting, k]
            near = int(lean > sides[0, plane, n] - sides[1, plane, n])
            far_steps[passed, 0], far_steps[passed, 1] = nodes[link, 2 - near], plane
            far_steps[passed, 2], far_steps[passed, 3] = 1 - near, count
            # Even with no far side, this cuts off the strip between the sides, where no word is.
            copy_row(sides[near], plane, rows, count, 1.0)
            link, passed, count = nodes[link, 1 + near], passed + 1, count + 1

        law = laws[~link]
        for first in range(0, passed + signs, LANES):
            used = min(LANES, passed + signs - first)
            for lane in range(used):
                task = first + lane
                if task < passed:
                    # The far side a·x ≤ b is missed if −a·x stays below −b.
                    plane, far = far_steps[task, 1], sides[far_steps[task, 2]]
                    touch = -far[plane, n] - _ROUNDING * (1 + abs(far[plane, n]))
                    pose(batch, lane, far, plane, -1.0, far_steps[task, 3], touch)
                else:
                    j, sign = (task - passed) // 2, 2.0 * ((task - passed) % 2) - 1
                    floor = mismatch[0, j] - _constant(law, optimum, j, sign, limit)
                    pose(batch, lane, law, j, sign, count, floor)
                    for k in range(n):
                        batch[OBJECTIVES, k, lane] -= sign * optimum[j, k]
            maximize_batch(rows, used, batch)
            for lane in range(used):
                task, bound = first + lane, batch[BOUNDS, 0, lane]
                if task >= passed:
                    mismatch[2 + (task - passed) % 2, (task - passed) // 2] = bound
                elif bound > batch[FLOORS, 0, lane]:
                    for k in range(4):
                        pending[waiting, k] = far_steps[task, k]
                    for k in range(n):
                        guesses[waiting, k] = batch[POINTS, k, lane]
                    waiting += 1

        for task in range(signs):
            j, sign = task // 2, 2.0 * (task % 2) - 1
            excess = mismatch[2 + task % 2, j] + _constant(law, optimum, j, sign, limit)
            if excess > mismatch[0, j]:
                clamped = _clamped(rows, count, law, optimum, j, sign, limit, mismatch[0, j], batch)
                mismatch[0, j] = max(mismatch[0, j], min(excess, clamped))
            if not (mismatch[0, j] <= mismatch[1, j] and not np.isnan(excess)):
                return False

        if waiting == 0:
            return True
        waiting -= 1
        link, plane, count = pending[waiting, 0], pending[waiting, 1], pending[waiting, 3]
        copy_row(sides[pending[waiting, 2]], plane, rows, count, 1.0)
        count += 1


@kernel
def _size(law: Floats, optimum: Floats, j: int, limit: float) -> float:
    for k in range(law.shape[1]):
        limit += abs(law[j, k]) + abs(optimum[j, k])
    return limit


@kernel
def _constant(law: Floats, optimum: Floats, j: int, sign: float, limit: float) -> float:
    """That of s·(ℓ − g), with the noise."""
    return float(sign * (law[j, -1] - optimum[j, -1]) + _ROUNDING * _size(law, optimum, j, limit))


@kernel
def _clamped(
    rows: Floats,
    count: int,
    law: Floats,
    optimum: Floats,
    j: int,
    sign: float,
    limit: float,
    floor: float,
    batch: Floats,
) -> float:
    """The larger of `within` and `beyond` for output j, tight unless at most `floor`."""
    n, size = rows.shape[1] - 1, _size(law, optimum, j, limit)
    noise = _ROUNDING * size
    # One more row for each: s·ℓ ≤ L, and its opposite. Each is moved out by the noise.
    copy_row(law, j, rows, count, sign / size)
    copy_row(law, j, rows, count + 1, -sign / size)
    rows[count, n] = (limit - sign * law[j, n] + noise) / size
    rows[count + 1, n] = (sign * law[j, n] - limit + noise) / size
    within, beyond = _constant(law, optimum, j, sign, limit), limit - sign * optimum[j, n] + noise
    pose(batch, 0, law, j, sign, count + 1, floor - within)
    for k in range(n):
        batch[OBJECTIVES, k, 0] -= sign * optimum[j, k]
    pose(batch, 1, optimum, j, -sign, count + 2, floor - beyond)
    leave_out(batch, 1, count, count + 1)
    maximize_batch(rows, 2, batch)
    return float(max(batch[BOUNDS, 0, 0] + within, batch[BOUNDS, 0, 1] + beyond))

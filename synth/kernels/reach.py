"""The support of a polytope's image under a piecewise affine map, for the settling proof.

Cell k has the rows `rows[starts[k]:starts[k + 1]]`. All lie within the box, as in `lp.py`.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lp import POINT, copy_row, maximize, slack, workspace

# Covers the rounding of a short sum whose terms are at most a few units.
_PAD = 1e-12


@kernel
def _box_excess(rows: Floats, row: int, box: Floats, sign: float) -> float:
    """The most (`sign` 1) or least (−1) of a·x − b over the box (middle, half)."""
    value = -slack(rows, row, box[0])
    for k in range(box.shape[1]):
        value += sign * abs(rows[row, k]) * box[1, k]
    return value


@kernel
def intersect(rows: Floats, starts: Ints, region: Floats) -> tuple[Ints, Floats, Ints, Floats]:
    """The cells that may meet `region`: their numbers, their rows and starts within it, and boxes.

    All rows have unit normals. A box is (middle, half the width). A row is left out if it does
    not cut the box, which can only enlarge a cell.
    """
    n, cells = rows.shape[1] - 1, len(starts) - 1
    numbers, own_starts = np.zeros(cells, np.int64), np.zeros(cells + 1, np.int64)
    boxes, whole = np.zeros((cells, 2, n)), np.zeros((2, n))
    joint = np.zeros((len(rows) + len(region), n + 1))
    kept = np.zeros((len(joint), n + 1))
    work, axis, found = workspace(n), np.zeros(n), 0
    for k in range(n):
        whole[1, k] = 1.0
    for j in range(len(region)):
        copy_row(region, j, joint, j, 1.0)
    for cell in range(cells):
        count, is_empty = len(region), False
        for j in range(starts[cell], starts[cell + 1]):
            is_empty = is_empty or _box_excess(rows, j, whole, -1.0) > _PAD
            if _box_excess(rows, j, whole, 1.0) > 0:
                copy_row(rows, j, joint, count, 1.0)
                count += 1
        for k in range(n):
            if not is_empty:
                axis[k] = 1.0
                high = min(maximize(axis, joint, count, -np.inf, work), 1.0)
                axis[k] = -1.0
                low = high if high < -1 else -min(maximize(axis, joint, count, -np.inf, work), 1.0)
                axis[k], is_empty = 0.0, high < -1 or low > 1
                boxes[found, 0, k], boxes[found, 1, k] = (
                    (high + low) / 2,
                    abs(high - low) / 2 + _PAD,
                )
        if is_empty:
            continue
        end = own_starts[found]
        if end + count > len(kept):
            earlier, kept = kept, np.zeros((2 * len(kept), n + 1))
            for j in range(end):
                copy_row(earlier, j, kept, j, 1.0)
        for j in range(count):
            if _box_excess(joint, j, boxes[found], 1.0) > -1e-6:  # those that touch it, too
                copy_row(joint, j, kept, end, 1.0)
                end += 1
        numbers[found], own_starts[found + 1] = cell, end
        found += 1
    return numbers[:found], kept, own_starts[: found + 1], boxes[:found]


@kernel
def image_support(
    on_state: Floats, on_output: Floats, rows: Floats, starts: Ints, boxes: Floats, laws: Floats
) -> tuple[Floats, Floats, Ints]:
    """For each pair of rows, a bound on on_state·x + on_output·u, its point x and its cell.

    In cell k, output j is within `laws[k, j, -1]` of the affine function `laws[k, j, :-1]`. The
    rounding of the sums that form an LP's objective is left to the caller.
    """
    n, cells = on_state.shape[1], len(boxes)
    bounds, points = np.zeros(len(on_state)), np.zeros((len(on_state), n))
    winners = np.zeros(len(on_state), np.int64)
    work, objectives, most = workspace(n), np.zeros((cells, n + 1)), np.zeros(cells)
    for d in range(len(on_state)):
        first, highest = 0, -np.inf
        for cell in range(cells):
            constant = middle = spread = 0.0
            for j in range(on_output.shape[1]):
                weight = on_output[d, j]
                constant += weight * laws[cell, j, n] + abs(weight) * laws[cell, j, n + 1]
            for k in range(n):
                weight = on_state[d, k]
                for j in range(on_output.shape[1]):
                    weight += on_output[d, j] * laws[cell, j, k]
                objectives[cell, k] = weight
                middle += weight * boxes[cell, 0, k]
                spread += abs(weight) * boxes[cell, 1, k]
            objectives[cell, n], most[cell] = constant, constant + middle + spread
            if most[cell] - spread / 2 > highest:
                first, highest = cell, most[cell] - spread / 2
        best = -np.inf
        for turn in range(cells):  # a likely cell first, so that the boxes rule out most others
            cell = (first + turn) % cells
            if most[cell] > best:
                own, constant = rows[starts[cell] : starts[cell + 1]], objectives[cell, n]
                value = constant + maximize(objectives[cell], own, len(own), best - constant, work)
                if min(value, most[cell]) > best:
                    best, winners[d] = min(value, most[cell]), cell
                    for k in range(n):
                        points[d, k] = work[POINT, k]
        bounds[d] = best
    return bounds, points, winners


@kernel
def locate(rows: Floats, starts: Ints, points: Floats) -> Ints:
    """For each point, the cell whose rows it breaks least."""
    found = np.zeros(len(points), np.int64)
    for p in range(len(points)):
        least = np.inf
        for cell in range(len(starts) - 1):
            worst = -np.inf
            for j in range(starts[cell + 1] - 1, starts[cell] - 1, -1):
                worst = max(worst, -slack(rows, j, points[p]))
                if worst >= least:
                    break
            if worst < least:
                found[p], least = cell, worst
    return found


@kernel
def thin_out(rows: Floats, depths: Floats) -> tuple[Ints, Floats]:
    """Drop each row in turn that cuts less than its depth off the rest.

    It returns the numbers of those that stay, and for each the farthest point that it cuts off.
    """
    n, count = rows.shape[1] - 1, len(rows)
    others, work = rows.copy(), workspace(n)
    numbers, points, found = np.zeros(count, np.int64), np.zeros((count, n)), 0
    for j in range(count):
        others[j, n], floor = 2.0 * n, rows[j, n] + depths[j]
        if maximize(rows[j], others, count, floor, work) > floor:
            others[j, n], numbers[found] = rows[j, n], j
            for k in range(n):
                points[found, k] = work[POINT, k]
            found += 1
    return numbers[:found], points[:found]


@kernel
def clip_to_images(boxes: Floats, images: Floats, moves: Ints) -> tuple[Ints, Floats, Ints]:
    """Cut each box, with the rows (low, high), down to the parts of `images` that fall in it.

    Image k is that of box k, and only the pairs (image, box) in `moves` are tried. It returns the
    numbers of the boxes that remain, those boxes, and the pairs that met among them, renumbered.
    """
    n = boxes.shape[2]
    around, met, count = np.empty_like(boxes), np.empty_like(moves), 0
    places = np.full(len(boxes), -1)
    for move in range(len(moves)):
        image, box, is_apart = moves[move, 0], moves[move, 1], False
        for k in range(n):
            is_apart |= images[image, 0, k] > boxes[box, 1, k]
            is_apart |= images[image, 1, k] < boxes[box, 0, k]
        if is_apart:
            continue
        for k in range(n):
            low = max(images[image, 0, k], boxes[box, 0, k])
            high = min(images[image, 1, k], boxes[box, 1, k])
            around[box, 0, k] = low if places[box] < 0 else min(low, around[box, 0, k])
            around[box, 1, k] = high if places[box] < 0 else max(high, around[box, 1, k])
        met[count, 0], met[count, 1], places[box] = image, box, 0
        count += 1
    numbers, found, kept = np.empty_like(places), 0, 0
    for box in range(len(boxes)):
        if places[box] == 0:
            numbers[found], places[box] = box, found
            for k in range(n):
                around[found, 0, k], around[found, 1, k] = around[box, 0, k], around[box, 1, k]
            found += 1
    for move in range(count):
        if places[met[move, 0]] >= 0:
            met[kept, 0], met[kept, 1] = places[met[move, 0]], places[met[move, 1]]
            kept += 1
    return numbers[:found], around[:found], met[:kept]

"""What the tree builder asks about a cell: which planes cross it, and whether one law will do.

Each region has a *label*, the first region with the same law. A cell's pieces are in order of
their labels.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.clipping import Cell
from empc.synth.kernels.jit import kernel

# More candidate planes than this were measured to give no smaller trees.
_CANDIDATES = 400


@kernel
def _borders(cell: Cell, labels: Ints, plane_count: int, least: int) -> Ints:
    """The planes that are faces of pieces with `least` (1 or 2) or more different labels."""
    _, _, faces, starts, regions = cell
    last_label = np.full(plane_count, -1, np.int32)
    counts = np.zeros(plane_count, np.int32)
    found = np.empty(min(plane_count, faces.size), np.int64)
    size = 0
    for p in range(len(regions)):
        label = labels[regions[p]]
        for v in range(starts[p], starts[p + 1]):
            for face in faces[v]:
                if face >= 0 and last_label[face] != label:
                    last_label[face] = label
                    counts[face] += 1
                    if counts[face] == least:
                        found[size] = face
                        size += 1
    return found[:size]


@kernel
def _side_weights(cell: Cell, labels: Ints, weights: Floats, rows: Floats, thin: float) -> Floats:
    """For each of `rows`, the summed `weights` of the labels found beyond `thin` on each side."""
    points, _, _, starts, regions = cell
    n, count = points.shape[1], len(rows)
    columns = rows.T.copy()  # so that the loops over planes are vectorised
    sums = np.zeros((2, count))
    height, low, high = np.empty(count), np.zeros(count), np.zeros(count)
    for p in range(len(regions)):
        for v in range(starts[p], starts[p + 1]):
            for c in range(count):
                height[c] = -columns[n, c]
            for k in range(n):
                x = points[v, k]
                for c in range(count):
                    height[c] += x * columns[k, c]
            for c in range(count):
                low[c] = height[c] if height[c] < low[c] else low[c]
                high[c] = height[c] if height[c] > high[c] else high[c]
        label = labels[regions[p]]
        if p + 1 == len(regions) or labels[regions[p + 1]] != label:
            for c in range(count):
                sums[0, c] += weights[label] * (low[c] < -thin)
                sums[1, c] += weights[label] * (high[c] > thin)
                low[c] = high[c] = 0.0
    return sums


@kernel
def best_splits(
    cell: Cell,
    labels: Ints,
    weights: Floats,
    planes: Floats,
    power: float,
    wanted: int,
    sliver: float,
    has_gaps: bool,
) -> Ints:
    """Up to `wanted` planes that cross the cell, those with the least Lᵖ + Rᵖ first.

    Where slivers have left gaps, two laws may border on each other without sharing a plane.
    """
    chosen, found = np.empty(wanted, np.int64), 0
    for attempt in range(3):  # borders between laws; any faces; faces that only shave off a sliver
        faces = _borders(cell, labels, len(planes), 1 if attempt or has_gaps else 2)
        count = len(faces) if attempt else min(len(faces), _CANDIDATES)
        rows = np.empty((count, planes.shape[1]))
        for c in range(count):
            faces[c] = faces[c * len(faces) // count]
            for k in range(planes.shape[1]):
                rows[c, k] = planes[faces[c], k]
        thin = sliver if attempt == 2 else tolerances.SHALLOW_SPLIT
        sides = _side_weights(cell, labels, weights, rows, thin)
        while found < wanted:
            best, least = -1, np.inf
            for c in range(count):
                score = sides[0, c] ** power + sides[1, c] ** power
                if sides[0, c] > 0 and sides[1, c] > 0 and score < least:
                    best, least = c, score
            if best < 0:
                break
            chosen[found], sides[0, best] = faces[best], 0.0
            found += 1
        if found:
            break
    return chosen[:found]


@kernel
def contact_moments(cell: Cell, height: Floats, sensitivity: Floats) -> Floats:
    """Σ w²·(x, 1)(x, 1)' over the vertices at height zero, w being their region's sensitivity."""
    points, _, _, starts, regions = cell
    n = points.shape[1]
    moments = np.zeros((n + 1, n + 1))
    for p in range(len(regions)):
        weight = sensitivity[regions[p]] ** 2
        for v in range(starts[p], starts[p + 1]):
            if abs(height[v]) <= tolerances.TOUCH:
                for i in range(n + 1):
                    scaled = weight * (points[v, i] if i < n else 1.0)
                    for k in range(n + 1):
                        moments[i, k] += scaled * (points[v, k] if k < n else 1.0)
    return moments


@kernel
def _value(law: Floats, output: int, points: Floats, vertex: int) -> float:
    total = law[output, -1]
    for k in range(points.shape[1]):
        total += law[output, k] * points[vertex, k]
    return float(total)


@kernel
def _piece_error(cell: Cell, piece: int, own: Floats, law: Floats, enough: float) -> float:
    """The largest gap between `law`, clamped to ±1, and the piece's `own` law.

    The search stops once it exceeds `enough`. The gap peaks at a vertex, or on an edge where the
    clamp sets in.
    """
    points, links, _, starts, _ = cell
    worst = 0.0
    for output in range(len(law)):
        for v in range(starts[piece], starts[piece + 1]):
            value = _value(law, output, points, v)
            wanted = _value(own, output, points, v)
            worst = max(worst, abs(min(max(value, -1.0), 1.0) - wanted))
            for i in range(points.shape[1] if abs(value) > 1 else 0):
                other, edge = starts[piece] + links[v, i], np.sign(value)
                far = _value(law, output, points, other)
                if far * edge < 1:
                    share = (edge - value) / (far - value)
                    there = wanted + share * (_value(own, output, points, other) - wanted)
                    worst = max(worst, abs(edge - there))
            if worst > enough:
                return worst
    return worst


@kernel
def fitting_law(cell: Cell, labels: Ints, laws: Floats, errors: Floats, budget: float) -> int:
    """The label whose law is closest to the optimum all over the cell; -1 if over `budget`.

    `errors` are those of each piece's own law.
    """
    regions = cell[4]
    best, hardest = -1, 0
    for p in range(len(regions)):
        law = labels[regions[p]]
        if p > 0 and law == labels[regions[p - 1]]:
            continue
        worst = 0.0
        for step in range(len(regions)):
            piece = (hardest + step) % len(regions)  # what refuted one law tends to refute the next
            own = regions[piece]
            error = _piece_error(cell, piece, laws[own], laws[law], budget)
            worst = max(worst, error + errors[own])
            if worst > budget:
                hardest = piece
                break
        else:
            best, budget = law, worst
    return best


@kernel
def law_errors(cell: Cell, laws: Floats, errors: Floats, law: Floats, enough: float) -> Floats:
    """The error of `law` on each piece; zero after the first piece where it exceeds `enough`."""
    regions = cell[4]
    found = np.zeros(len(regions))
    for piece in range(len(regions)):
        own = regions[piece]
        found[piece] = _piece_error(cell, piece, laws[own], law, enough) + errors[own]
        if found[piece] > enough:
            break
    return found

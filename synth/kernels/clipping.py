"""Polytopes as graphs of vertices, and cutting them by planes.

A *cell* is a tuple (points, links, faces, starts, regions) of *pieces*: piece p is what is left of
region `regions[p]` and has the vertices `starts[p]:starts[p + 1]`. Every vertex lies on exactly n
`faces`, named by plane number (negative for the box). Leaving face i leads along an edge to vertex
`links[v, i]`, counted from the piece's start. Cuts are made a hair beyond their plane, so they miss
all vertices and that structure survives degenerate input (Powell and Abel 2015).
"""

import numpy as np
from numpy.typing import NDArray

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel

Links = NDArray[np.int32]
Cell = tuple[Floats, Links, Links, Ints, Ints]

_HAIR = 3e-13


@kernel
def _hair(face: int) -> float:
    """It differs irregularly from plane to plane, or dependent planes would still meet."""
    return float(_HAIR * (0.6 + 0.4 * np.sin(float(face) ** 2 % 1e6 + face % 1009)))


@kernel
def heights(points: Floats, row: Floats) -> Floats:
    """a·x − b for each point."""
    values = np.empty(len(points))
    for v in range(len(points)):
        total = -row[-1]
        for k in range(points.shape[1]):
            total += row[k] * points[v, k]
        values[v] = total
    return values


@kernel
def cut(cell: Cell, height: Floats, sign: float, face: int, thin: float) -> Cell:
    """The part of `cell` where sign·height ≥ 0.

    Pieces that reach no further than `thin` into that side are dropped, and those that reach no
    further out of it are kept whole.
    """
    points, links, faces, starts, regions = cell
    n, hair = points.shape[1], _hair(face)
    limits = np.empty(len(regions))  # a piece keeps its vertices above this height
    pieces = total = largest = 0
    for p in range(len(regions)):
        low, high = np.inf, -np.inf
        for v in range(starts[p], starts[p + 1]):
            low, high = min(low, sign * height[v]), max(high, sign * height[v])
        limits[p] = np.inf if high <= thin else -np.inf if low >= -thin else -hair
        if high > thin:
            pieces += 1
            if low >= -thin:
                total += starts[p + 1] - starts[p]
                continue
            largest = max(largest, starts[p + 1] - starts[p])
            for v in range(starts[p], starts[p + 1]):
                if sign * height[v] > limits[p]:
                    total += 1
                    for i in range(n):
                        total += sign * height[starts[p] + links[v, i]] <= limits[p]

    new_points = np.empty((total, n))
    new_links, new_faces = np.empty((total, n), np.int32), np.empty((total, n), np.int32)
    new_starts, new_regions = np.zeros(pieces + 1, np.int64), np.empty(pieces, np.int64)
    renamed = np.empty(largest, np.int32)
    piece = 0
    for p in range(len(regions)):
        if limits[p] == np.inf:
            continue
        old, new, size, count = starts[p], new_starts[piece], starts[p + 1] - starts[p], 0
        new_regions[piece] = regions[p]
        piece += 1
        if limits[p] == -np.inf:  # most pieces stay whole
            source, target = np.uint64(old * n), np.uint64(new * n)  # unsigned, to be vectorised
            for k in range(np.uint64(size * n)):
                new_points.flat[target + k] = points.flat[source + k]
                new_links.flat[target + k] = links.flat[source + k]
                new_faces.flat[target + k] = faces.flat[source + k]
            new_starts[piece] = new + size
            continue
        for v in range(size):
            renamed[v] = count if sign * height[old + v] > limits[p] else -1
            count += renamed[v] >= 0
        kept = count

        for v in range(size):
            if renamed[v] < 0:
                continue
            here = new + renamed[v]
            for i in range(n):
                new_points[here, i], new_faces[here, i] = points[old + v, i], faces[old + v, i]
                other = links[old + v, i]
                new_links[here, i] = renamed[other]
                if renamed[other] < 0:  # the edge is cut, at a new vertex
                    inside, outside = sign * height[old + v], sign * height[old + other]
                    share = (inside + hair) / (inside - outside)
                    for k in range(n):
                        step = points[old + other, k] - points[old + v, k]
                        new_points[new + count, k] = points[old + v, k] + share * step
                        new_faces[new + count, k] = faces[old + v, k]
                    new_faces[new + count, i] = face
                    new_links[new + count, i] = renamed[v]
                    new_links[here, i] = count
                    count += 1

        # Two new vertices are linked if they lie on one polygon: walk round its removed part.
        for v in range(size if count > kept else 0):
            for i in range(n if renamed[v] >= 0 else 0):
                made = new_links[new + renamed[v], i]
                for j in range(n if made >= kept else 0):
                    if j == i:
                        continue
                    new_links[new + made, j] = made  # stays only if rounding tore the polygon
                    behind, at, leave = v, links[old + v, i], faces[old + v, j]
                    for _ in range(size):
                        back = onward = 0
                        for k in range(n):
                            if links[old + at, k] == behind:
                                back = k
                            elif faces[old + at, k] == leave:
                                onward = k
                        if renamed[at] >= 0:
                            new_links[new + made, j] = new_links[new + renamed[at], back]
                            break
                        behind, at, leave = at, links[old + at, onward], faces[old + at, back]

        new_starts[piece] = new + count
    return new_points, new_links, new_faces, new_starts, new_regions


@kernel
def polytope(rows: Floats, names: Ints, region: int) -> Cell:
    """The cell with one piece: `rows`, which must bound it within the box; no piece if it is empty.

    `names` are the plane numbers of the rows. Each may occur once; negative ones are no planes.
    """
    n = rows.shape[1] - 1
    # A simplex round the box. Vertex v is opposite face v, so leaving face f leads to vertex f.
    points = np.full((n + 1, n), -2.0)
    links = np.empty((n + 1, n), np.int32)
    faces = np.empty((n + 1, n), np.int32)
    for v in range(n + 1):
        for i in range(n):
            links[v, i] = i + (i >= v)
            faces[v, i] = np.iinfo(np.int32).min + links[v, i]
        if v < n:
            points[v, v] += 4.0 * n
    cell = points, links, faces, np.array([0, n + 1]), np.array([region])
    for j in range(len(rows)):
        cell = cut(cell, heights(cell[0], rows[j]), -1.0, names[j], tolerances.REDUNDANCY)
    return cell

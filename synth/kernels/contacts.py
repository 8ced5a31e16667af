"""Where regions meet the facets of the feasible set."""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lp import copy_row, maximize, workspace
from empc.synth.kernels.lp_batch import maxima_in_batches


@kernel
def _near_facets(rows: Floats, boundary: Floats, axes: Floats) -> Ints:
    """The facets that the region `rows` may touch. `axes` has −x and x for each coordinate."""
    n, count = boundary.shape[1] - 1, 0
    box = maxima_in_batches(axes, rows, np.full(2 * n, -np.inf), False)[0]
    near, floors = np.empty(len(boundary), np.int64), np.empty(len(boundary))
    normals = np.empty(boundary.shape)
    for facet in range(len(boundary)):
        floors[count], reach = boundary[facet, n] - tolerances.TOUCH, 0.0
        for k in range(n):
            reach += abs(boundary[facet, k]) * box[2 * k + (boundary[facet, k] > 0)]
        if reach > floors[count]:
            copy_row(boundary, facet, normals, count, 1.0)
            near[count] = facet
            count += 1
    bounds, found = maxima_in_batches(normals[:count], rows, floors, False)[0], 0
    for j in range(count):
        near[found] = near[j]
        found += not bounds[j] <= floors[j]
    return near[:found]


@kernel
def contacts(rows: Floats, starts: Ints, laws: Floats, boundary: Floats) -> tuple[Ints, Floats]:
    """The pairs (region, facet) that may touch, and upper bounds on −law and law where they do."""
    n, outputs = boundary.shape[1] - 1, laws.shape[1]
    most = len(laws) * len(boundary)
    pairs, ends, found = np.empty((most, 2), np.int64), np.empty((most, 2, outputs)), 0
    work, objective, axes = workspace(n), np.zeros(n), np.zeros((2 * n, n))
    for k in range(n):
        axes[2 * k, k], axes[2 * k + 1, k] = -1.0, 1.0
    for region in range(len(laws)):
        count = starts[region + 1] - starts[region]
        own = np.empty((count + 1, n + 1))
        for j in range(count):
            copy_row(rows, starts[region] + j, own, j, 1.0)
            own[j, n] += 2 * tolerances.GAP
        for facet in _near_facets(own[:count], boundary, axes):
            copy_row(boundary, facet, own, count, -1.0)
            own[count, n] += tolerances.TOUCH
            for j in range(2 * outputs):
                sign = 2.0 * (j % 2) - 1
                for k in range(n):
                    objective[k] = sign * laws[region, j // 2, k]
                most_of = maximize(objective, own, count + 1, -np.inf, work)
                ends[found, j % 2, j // 2] = most_of + sign * laws[region, j // 2, n]
            pairs[found, 0], pairs[found, 1] = region, facet
            found += ends[found].min() > -np.inf
    return pairs[:found].copy(), ends[:found].copy()

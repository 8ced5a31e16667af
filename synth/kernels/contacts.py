"""Where regions meet the facets of the feasible set."""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lanes import LANES
from empc.synth.kernels.lp import copy_row, maximize, workspace
from empc.synth.kernels.lp_batch import BOUNDS, FLOORS, batch_for, maximize_batch, pose


@kernel
def _near_facets(own: Floats, count: int, boundary: Floats, near: Ints, batch: Floats) -> int:
    """Write the facets that `own[:count]` may touch to `near`, and return their number."""
    n = boundary.shape[1] - 1
    axes, box = np.zeros((n, n)), np.empty((2, n))
    for first in range(0, 2 * n, LANES):
        used = min(LANES, 2 * n - first)
        for side in range(first, first + used):
            axes[side // 2, side // 2] = 1.0
            pose(batch, side - first, axes, side // 2, 2.0 * (side % 2) - 1, count, -np.inf)
        maximize_batch(own, used, batch)
        for side in range(first, first + used):
            box[side % 2, side // 2] = batch[BOUNDS, 0, side - first]

    found = used = 0
    for facet in range(len(boundary)):
        floor, reach = boundary[facet, n] - tolerances.TOUCH, 0.0
        for k in range(n):
            reach += abs(boundary[facet, k]) * box[1 if boundary[facet, k] > 0 else 0, k]
        if reach > floor:
            pose(batch, used, boundary, facet, 1.0, count, floor)
            near[found + used] = facet
            used += 1
        if used == LANES or (used and facet == len(boundary) - 1):
            maximize_batch(own, used, batch)
            first = found
            for lane in range(used):
                near[found] = near[first + lane]
                found += not batch[BOUNDS, 0, lane] <= batch[FLOORS, 0, lane]
            used = 0
    return found


@kernel
def contacts(rows: Floats, starts: Ints, laws: Floats, boundary: Floats) -> tuple[Ints, Floats]:
    """The pairs (region, facet) that may touch, and upper bounds on −law and law where they do."""
    n, outputs = boundary.shape[1] - 1, laws.shape[1]
    most = len(laws) * len(boundary)
    pairs, ends, found = np.empty((most, 2), np.int64), np.empty((most, 2, outputs)), 0
    work, batch, objective = workspace(n), batch_for(n), np.zeros(n)
    near = np.empty(len(boundary), np.int64)
    for region in range(len(laws)):
        count = starts[region + 1] - starts[region]
        own = np.empty((count + 1, n + 1))
        for j in range(count):
            copy_row(rows, starts[region] + j, own, j, 1.0)
            own[j, n] += 2 * tolerances.GAP
        for facet in near[: _near_facets(own, count, boundary, near, batch)]:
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

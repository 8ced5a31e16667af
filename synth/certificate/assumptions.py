"""Tests what the certificates assume: that the partition is complete, and is the optimum.

The solver has already looked beyond every facet. This compares the result with the online solver,
which shares no code with it.
"""

import numpy as np

from empc.synth import tolerances
from empc.synth.arrays import Floats
from empc.synth.errors import CheckError
from empc.synth.mpqp.evaluate import evaluate_partition
from empc.synth.mpqp.online import solve_online
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.rows import excess

_RANDOM_POINTS = 3000
# Closer to the feasible set's edge than this, the two solvers' own tolerances decide.
_EDGE = 1e-7


def check_partition(qp: MpQP, partition: Partition, tolerance: Floats) -> None:
    """Compare at each region's centre, and at random points in and around the feasible set."""
    centres, n = partition.centres, partition.centres.shape[1]
    x = np.vstack([centres, _random_points(centres)])
    theta = partition.physical(x).clip(partition.theta_min, partition.theta_max)

    beyond = excess(partition.feasible_rows, x)
    inside = np.flatnonzero(beyond[len(centres) :] <= 0) + len(centres)
    explicit = np.full((len(x), len(tolerance)), np.nan)
    explicit[: len(centres)] = np.einsum("rok,rk->ro", partition.laws[..., :n], centres)
    explicit[: len(centres)] += partition.laws[..., n]
    explicit[inside] = evaluate_partition(partition, theta[inside])[0]

    online, feasible = solve_online(qp, theta)
    clearly_inside = np.maximum(beyond, abs(x).max(axis=1) - 1) < -_EDGE
    wrong = np.where(feasible, beyond > _EDGE, clearly_inside)
    wrong |= (abs(explicit - online) > tolerances.PARTITION_ERROR * tolerance).any(axis=1)
    wrong[: len(centres)] |= beyond[: len(centres)] > _EDGE
    if wrong.any():
        raise CheckError(
            f"the explicit solution differs from the online solver at {wrong.sum()} of {len(x)} "
            f"points, such as {theta[wrong][0].tolist()}; the problem is too ill-conditioned",
            "Shorten the horizon, raise the input weight, or remove nearly parallel constraints.",
        )


def _random_points(centres: Floats) -> Floats:
    """Points on lines between regions, anywhere, and with parameters at an end or the middle."""
    rng = np.random.default_rng(0)
    start, end = centres[rng.integers(len(centres), size=(2, _RANDOM_POINTS))]
    x = (start + rng.uniform(-0.25, 1.25, (_RANDOM_POINTS, 1)) * (end - start)).clip(-1, 1)
    x[::5] = rng.uniform(-1, 1, x[::5].shape)
    # Slivers lie along the state bounds, where no random number would fall.
    x[::3] = np.where(rng.random(x[::3].shape) < 0.5, np.rint(x[::3]), x[::3])
    return np.asarray(x)

"""Small operations on arrays of rows (a, b), each the half-space a·x ≤ b within the box."""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lp import workspace
from empc.synth.kernels.lp_batch import batch_for, maxima
from empc.synth.kernels.polytope import drop_clear_rows, inscribed_ball, keep_facets


def unit_rows(rows: Floats) -> Floats:
    """The same half-spaces with |a| = 1."""
    return np.asarray(rows / np.linalg.norm(rows[:, :-1], axis=1, keepdims=True))


def scaled_rows(A: Floats, b: Floats, low: Floats, high: Floats) -> Floats:
    """The unit rows of Aθ ≤ b, where the box stands for low ≤ θ ≤ high."""
    return unit_rows(np.column_stack([A * ((high - low) / 2), b - A @ ((high + low) / 2)]))


def mirrored(rows: Floats) -> Floats:
    """The rows of the set {-x}."""
    return np.column_stack([-rows[:, :-1], rows[:, -1]])


def widened(rows: Floats, distance: float) -> Floats:
    """The rows a·x ≤ b + `distance`."""
    return np.column_stack([rows[:, :-1], rows[:, -1] + distance])


def box_rows(n: int) -> Floats:
    """(2n, n + 1): x ≤ 1 for each coordinate, and then −x ≤ 1."""
    return np.column_stack([np.vstack([np.eye(n), -np.eye(n)]), np.ones(2 * n)])


def excess(rows: Floats, points: Floats) -> Floats:
    """For each point, the most by which it breaks a row; at most 0 inside."""
    blocks = np.array_split(points, 1 + len(points) * len(rows) // 2**20)
    # einsum, unlike BLAS, sums in one order whatever the thread count.
    return np.concatenate(
        [
            (np.einsum("pk,rk->pr", block, rows[:, :-1]) - rows[:, -1]).max(1, initial=-np.inf)
            for block in blocks
        ]
    )


def fingerprints(rows: Floats) -> Floats:
    """A linear function of each row, irregular enough that different rows rarely share a value."""
    return np.asarray(np.einsum("rk,k->r", rows, np.sqrt(np.arange(rows.shape[1]) + np.pi)))


def classes(values: Floats, grid: float) -> tuple[Ints, Ints]:
    """Group rows that round to the same grid point: each group's first row, and each row's group.

    Near rows on two sides of a grid line stay apart, so use this only where that merely costs time.
    """
    # The irrational shift keeps round numbers, the usual ones, off the grid lines.
    cells = np.ascontiguousarray(np.floor(values / grid + np.pi % 1))
    whole_rows = cells.view(f"V{cells.itemsize * cells.shape[1]}")[:, 0]
    _, first, group = np.unique(whole_rows, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[group]


def ball(rows: Floats) -> tuple[Floats, float]:
    """The Chebyshev centre and radius; the radius is negative for an empty set."""
    centre = np.empty(rows.shape[1] - 1)
    return centre, inscribed_ball(np.ascontiguousarray(rows), len(rows), centre)


def facets(rows: Floats, centre: Floats) -> Floats:
    """The unit rows that are not redundant; `centre` is an interior point."""
    return facets_with_points(rows[classes(rows, tolerances.REDUNDANCY)[0]], centre)[0]


def facets_with_points(rows: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """The same, and a point in the relative interior of each."""
    rows, points = rows.copy(), np.empty(rows.shape)
    count = _keep_facets(rows, centre, points)
    return rows[:count], points[:count, :-1]


@kernel
def _keep_facets(rows: Floats, centre: Floats, points: Floats) -> int:
    count = drop_clear_rows(rows, len(rows), points, batch_for(len(centre)))
    return keep_facets(rows, count, centre, points, workspace(len(centre)))


def support(rows: Floats, directions: Floats, floor: float = -np.inf) -> Floats:
    """A proved upper bound on d·x over the set for each direction; -inf if the set is empty."""
    return maxima(directions, rows, floor)[0]

"""Coordinates in which a set is about as wide as the unit box, in every direction.

The LP and clipping kernels work inside that box with fixed tolerances. A frame makes those
tolerances relative to the set's own width, however small, thin, skew or far from the origin it is.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from empc.base.arrays import Floats
from empc.synth.kernels.lp_batch import maxima

SetKind = Literal["solid", "flat", "unbounded", "empty"]

# A set that is thinner, relative to its length and its distance from the origin, counts as flat.
FLAT = 1e-12
# The boxes in which a set is looked for, in its own units. One that outgrows them is unbounded.
_REACHES = (1e2, 1e5, 1e8, 1e11)
_FILL = 0.9
_ZOOMS = 8


@dataclass(frozen=True, eq=False)
class Frame:
    """x = origin + axes·z. A solid or flat set lies within |z| < 1; `rows` (a, b) bound it in z."""

    kind: SetKind
    origin: Floats
    axes: Floats
    rows: Floats

    @property
    def bounded(self) -> bool:
        return self.kind in ("solid", "flat")

    def points(self, z: Floats) -> Floats:
        return self.origin + z @ self.axes.T


def axis_units(A: Floats, b: Floats) -> Floats:
    """For each axis, a typical distance from the origin at which it crosses a plane."""
    units = np.full(A.shape[1], np.nan)
    sizes = np.abs(b)
    # An axis that meets only planes through the origin takes its unit from the other axes in them.
    for _ in range(2):
        for k in np.flatnonzero(np.isnan(units)):
            crossing = (A[:, k] != 0) & (sizes > 0)
            if crossing.any():
                distances = np.sort(sizes[crossing] / np.abs(A[crossing, k]))
                # Rounding noise in place of a zero puts a plane absurdly far away.
                near = distances[distances <= 1e12 * distances[0]]
                units[k] = near[len(near) // 2]
        sizes = np.abs(A) @ np.nan_to_num(units)
    return np.where(np.isnan(units), 1.0, units)


def rows_in(A: Floats, b: Floats, origin: Floats, axes: Floats) -> Floats:
    """Ax ≤ b as rows in z, of length 1. A row without a normal becomes 0 ≤ 1 or 0 ≤ −1."""
    rows = np.column_stack([A @ axes, b - A @ origin])
    lengths = np.linalg.norm(rows[:, :-1], axis=1)
    void = lengths == 0
    rows[void, -1], lengths[void] = np.where(rows[void, -1] < 0, -1.0, 1.0), 1.0
    return np.asarray(rows / lengths[:, None])


def find_frame(A: Floats, b: Floats) -> Frame:
    """Classify {x : Ax ≤ b}, and find its frame."""
    n = A.shape[1]
    origin, units = np.zeros(n), axis_units(A, b)
    seen = False
    for reach in _REACHES:
        axes = np.diag(units * reach)
        low, high = _extent(rows_in(A, b, origin, axes))
        seen |= bool(np.isfinite(high).all() and np.isfinite(low).all())
        if seen and max(high.max(), -low.min()) < _FILL:
            return _zoom(A, b, axes)
    axes = np.diag(units)
    return Frame("unbounded" if seen else "empty", origin, axes, rows_in(A, b, origin, axes))


def _zoom(A: Floats, b: Floats, axes: Floats) -> Frame:
    """Shrink a box that holds the set until it fits, then skew it along the set's chords."""
    origin, least = np.zeros(len(axes)), 1e-20 * np.diag(axes)
    for _ in range(_ZOOMS):
        low, high = _extent(rows_in(A, b, origin, axes))
        if not np.isfinite([low, high]).all():
            return Frame("empty", origin, axes, rows_in(A, b, origin, axes))
        origin = origin + axes @ (low + high) / 2
        half = np.diag(axes) * (high - low) / 2
        # Below this floor, the rounding of b − A·origin would pass for the set's shape.
        floor = np.maximum(1e-2 * np.abs(origin), least)
        previous, axes = axes, np.diag(np.maximum(half / _FILL, floor))
        if (np.diag(axes) > 1e-2 * np.diag(previous)).all():
            break
    rows = rows_in(A, b, origin, axes)
    chords = _chords(rows)
    if chords is None or (half <= least).any():
        rows[:, -1] += FLAT / 10
        return Frame("flat", origin, axes, rows)

    # The bounds come from the box that is known to hold the set, so the new frame holds it too.
    across = np.linalg.inv(chords).astype(np.float64)
    low, high = _extent(rows, across)
    origin, axes = origin + axes @ chords @ (low + high) / 2, axes @ chords * (high - low) / 2
    return Frame("solid", origin, axes / _FILL, rows_in(A, b, origin, axes / _FILL))


def _extent(rows: Floats, directions: Floats | None = None) -> tuple[Floats, Floats]:
    if directions is None:
        directions = np.eye(rows.shape[1] - 1)
    bounds = maxima(np.ascontiguousarray(np.vstack([-directions, directions])), rows, -np.inf)[0]
    return -bounds[: len(directions)], bounds[len(directions) :]


def _chords(rows: Floats) -> Floats | None:
    """Columns that each span the set in a direction normal to those before; None if it is flat."""
    n = rows.shape[1] - 1
    chords = np.zeros((n, n))
    for k in range(n):
        normals = np.linalg.qr(chords[:, :k], mode="complete").Q.T[k:]
        bounds, points = maxima(np.ascontiguousarray(np.vstack([normals, -normals])), rows, -np.inf)
        spans = points[: n - k] - points[n - k :]
        widths = np.minimum((spans * normals).sum(axis=1), bounds[: n - k] + bounds[n - k :])
        if widths.min() <= FLAT:
            return None
        chords[:, k] = spans[widths.argmax()]
    return chords

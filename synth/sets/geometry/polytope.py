"""Sets of the form Ax ≤ b."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from empc.base.arrays import Bools, Floats, Ints
from empc.base.errors import InputError
from empc.base.numerics import KDTree
from empc.synth.kernels import rows as unit_box
from empc.synth.sets.geometry import highs
from empc.synth.sets.geometry.frame import Frame, axis_units, find_frame, rows_in
from empc.synth.sets.geometry.lattice import Lattice, whole_lattice
from empc.synth.sets.geometry.zonotope import Zonotope

# A distance that counts as none, as a share of the set's own width.
TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, init=False)
class Polytope:
    """The points x with Ax ≤ b, in any units. It may be unbounded, flat or empty.

    `P & Q` is the intersection, `P - Q` the Pontryagin difference, `x in P` tests a point and
    `len(P)` counts the rows.
    """

    A: Floats
    b: Floats

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        left, right = np.array(A, dtype=np.float64), np.array(b, dtype=np.float64)
        if left.ndim != 2 or right.shape != left.shape[:1] or not left.shape[1]:
            raise InputError(
                f"A of shape {left.shape} does not fit b of shape {right.shape}",
                "Give a matrix with one row for each entry of the vector b.",
            )
        if not np.isfinite(left).all() or np.isnan(right).any():
            raise InputError(
                "A must be finite, and b must not be NaN", "Check how they were computed."
            )
        left[right == -np.inf], right[right == -np.inf] = 0.0, -1.0
        for name, value in (("A", left[right < np.inf]), ("b", right[right < np.inf])):
            value.flags.writeable = False
            object.__setattr__(self, name, value)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """lower ≤ x ≤ upper; infinite bounds give no row."""
        low, high = np.broadcast_arrays(np.atleast_1d(lower), np.atleast_1d(upper))
        return cls(np.vstack([np.eye(len(low)), -np.eye(len(low))]), np.concatenate([high, -low]))

    @property
    def dimension(self) -> int:
        return int(self.A.shape[1])

    def __len__(self) -> int:
        return len(self.b)

    def __and__(self, other: "Polytope") -> "Polytope":
        self._expect(other.dimension)
        return Polytope(np.vstack([self.A, other.A]), np.concatenate([self.b, other.b]))

    def __sub__(self, other: "Polytope | Zonotope") -> "Polytope":
        """The points x for which x + w is in this set for every w in `other`."""
        self._expect(other.dimension if isinstance(other, Polytope) else len(other.centre))
        return Polytope(self.A, self.b - other.support(self.A))

    def __contains__(self, point: ArrayLike) -> bool:
        x = np.asarray(point, dtype=np.float64)
        self._expect(x.size)
        return bool((self.A @ x <= self.b + self._tolerance(self.A, self.b)).all())

    def rows(self, which: Bools | Ints | slice) -> "Polytope":
        return Polytope(self.A[which], self.b[which])

    def preimage(self, matrix: ArrayLike) -> "Polytope":
        """The points y for which matrix·y is in this set."""
        M = np.atleast_2d(np.asarray(matrix, dtype=np.float64))
        self._expect(len(M))
        return Polytope(self.A @ M, self.b)

    def is_empty(self) -> bool:
        return self._frame.kind == "empty"

    def is_bounded(self) -> bool:
        return self._frame.kind != "unbounded"

    def is_flat(self) -> bool:
        """Whether the set has no interior."""
        if self._frame.kind == "unbounded":
            return _ball(self._frame.rows, 1.0)[1] <= TOLERANCE
        return self._frame.kind != "solid"

    def support(self, directions: ArrayLike) -> Floats:
        """The largest d·x for each row d: inf if there is none, −inf if the set is empty."""
        given, frame = np.asarray(directions, dtype=np.float64), self._frame
        d = np.atleast_2d(given)
        self._expect(d.shape[1])
        if frame.bounded:
            values = unit_box.support(frame.rows, d @ frame.axes)
        elif frame.kind == "empty":
            values = np.full(len(d), -np.inf)
        else:
            values = highs.maxima(d @ frame.axes, frame.rows[:, :-1], frame.rows[:, -1])
        return np.asarray(values + d @ frame.origin).reshape(given.shape[:-1])

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the largest value of each coordinate."""
        return -self.support(-np.eye(self.dimension)), self.support(np.eye(self.dimension))

    def contains(self, other: "Polytope | Zonotope") -> bool:
        """Whether all of `other` lies in this set."""
        return bool((other.support(self.A) <= self.b + self._tolerance(self.A, self.b)).all())

    def minimal(self) -> "Polytope":
        """The same set without its redundant rows. The others keep their order and their scale."""
        if self.is_empty():
            return Polytope(np.zeros((1, self.dimension)), [-1.0])
        return self.rows(self._facet_rows)

    def facet_rows(self) -> Ints:
        """The indices of the rows that `minimal` keeps; none if the set is empty."""
        return np.arange(0) if self.is_empty() else self._facet_rows.copy()

    def facets(self) -> int:
        """The number of rows that are not redundant."""
        return len(self.facet_rows())

    def chebyshev_ball(self) -> tuple[Floats, float]:
        """The centre and radius of the largest ball inside. The radius is −inf if it is empty."""
        frame = self._frame
        if self.is_empty():
            return np.full(self.dimension, np.nan), -np.inf
        # In the frame the ball is an ellipsoid, which reaches this far along each unit row.
        stretch = np.linalg.norm(self.A @ frame.axes, axis=1)
        reach = np.linalg.norm(self.A, axis=1) / np.where(stretch > 0, stretch, 1.0)
        unit = reach.max(initial=0.0) or 1.0
        centre, radius = _ball(frame.rows, np.inf, reach / unit)
        return frame.points(centre), 0.0 if frame.kind == "flat" else float(radius / unit)

    def vertices(self) -> Floats:
        """One row for each vertex, in lexicographic order."""
        if not self.is_bounded():
            raise InputError(
                "an unbounded set cannot be described by vertices", "Bound it with a box."
            )
        if self.is_empty():
            return np.empty((0, self.dimension))
        normals = self._frame.rows[self._lattice.planes, :-1]
        points = self._lattice.points[np.linalg.svd(normals, compute_uv=False)[:, -1] > 1e-14]
        copies = KDTree(points).query_pairs(TOLERANCE, output_type="ndarray")[:, 1]
        points = self._frame.points(np.delete(points, copies, axis=0))
        return points[np.lexsort(points.T[::-1])]

    def volume(self) -> float:
        """The volume; inf if the set is unbounded. The work grows steeply with the dimension."""
        if self.is_flat():
            return 0.0
        if not self.is_bounded():
            return np.inf
        return float(self._lattice.volume() * abs(np.linalg.det(self._frame.axes)))

    def project(self, axes: Sequence[int]) -> "Polytope":
        """The projection on the coordinates `axes`, in that order, without redundant rows."""
        kept = list(axes)
        if not kept or len(set(kept) & set(range(self.dimension))) < len(kept):
            raise InputError(
                f"cannot project on the axes {kept}",
                f"Name different axes from 0 to {self.dimension - 1}.",
            )
        order = kept + [k for k in range(self.dimension) if k not in kept]
        projection = Polytope(self.A[:, order], self.b)
        while projection.dimension > len(kept):
            projection = projection._without_last_axis()
        return projection.minimal()

    def _without_last_axis(self) -> "Polytope":
        """Fourier–Motzkin elimination. In a solid set, only rows that meet need be combined."""
        if self.is_empty():
            return Polytope(np.zeros((1, self.dimension - 1)), [-1.0])
        solid = self._frame.kind == "solid"
        pairs = self._lattice.ridges() if solid else all_pairs(self._facet_rows)
        return Polytope(*eliminate_last(self.A, self.b, pairs))

    @cached_property
    def _frame(self) -> Frame:
        return find_frame(self.A, self.b)

    @cached_property
    def _lattice(self) -> Lattice:
        return whole_lattice(self._frame.rows)

    @cached_property
    def _facet_rows(self) -> Ints:
        rows = self._frame.rows
        if self._frame.kind == "solid":
            index = {row.tobytes(): k for k, row in reversed(list(enumerate(rows)))}
            # Rows beyond the box are dropped first, since they may be of any size.
            near = rows[rows[:, -1] < np.abs(rows[:, :-1]).sum(axis=1)]
            kept = unit_box.facets(near, unit_box.ball(near)[0])
            return np.sort([index[row.tobytes()] for row in kept])
        rows = rows_in(
            self.A, self.b, np.zeros(self.dimension), np.diag(axis_units(self.A, self.b))
        )
        needed = np.ones(len(rows), dtype=np.bool_)
        for k in reversed(range(len(rows))):
            loosened = rows[:, -1] + (np.arange(len(rows)) == k) * (1 + abs(rows[k, -1]))
            reach = highs.maximise(rows[k, :-1], rows[needed, :-1], loosened[needed])[0]
            needed[k] = not -np.inf < reach <= rows[k, -1] + TOLERANCE
        return np.flatnonzero(needed)

    def _tolerance(self, A: Floats, b: Floats) -> Floats:
        width = np.linalg.norm(A @ self._frame.axes, axis=1) * (not self.is_empty())
        return np.asarray(TOLERANCE * width + 1e-15 * np.abs(b))

    def _expect(self, dimension: int) -> None:
        if dimension != self.dimension:
            raise InputError(
                f"a set in {self.dimension} dimensions cannot be combined with {dimension}",
                "Check the shapes.",
            )


def _ball(rows: Floats, largest: float, reach: Floats | None = None) -> tuple[Floats, float]:
    """The point at which each row has the room `reach`·radius, for the largest such radius."""
    radius = np.eye(rows.shape[1])[-1]
    room = np.linalg.norm(rows[:, :-1], axis=1) if reach is None else reach
    lifted = Polytope(
        np.vstack([np.column_stack([rows[:, :-1], room]), radius]), [*rows[:, -1], largest]
    )
    value, point = highs.maximise(radius, lifted.A, lifted.b)
    return point[:-1], value


def all_pairs(rows: Ints) -> Ints:
    return rows[np.column_stack(np.triu_indices(len(rows), 1))]


def eliminate_last(A: Floats, b: Floats, pairs: Ints) -> tuple[Floats, Floats]:
    """Fourier–Motzkin: rows without the last variable, and sums of `pairs` in which it cancels."""
    table, slope = np.column_stack([A[:, :-1], b]), A[:, -1]
    i, j = pairs[np.sign(slope[pairs]).prod(axis=1) < 0].T
    first = table[i] * (slope[j] / (slope[j] - slope[i]))[:, None]
    second = table[j] * (slope[i] / (slope[i] - slope[j]))[:, None]
    means = first + second
    # Rounding noise that is left in place of a zero would act as a plane.
    means[np.abs(means) <= 1e-15 * (np.abs(first) + np.abs(second))] = 0.0
    table = np.vstack([table[slope == 0], means])
    return table[:, :-1], table[:, -1]

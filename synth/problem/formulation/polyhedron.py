"""Sets of the form Ax ≤ b, and the few questions that terminal sets raise about them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from empc.synth.arrays import Bools, Floats
from empc.synth.errors import ToolError

# A distance that counts as none, in units in which the set is about 1 wide.
TOLERANCE = 1e-9
_INFEASIBLE, _UNBOUNDED = 2, 3


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The points x with Ax ≤ b. It may be unbounded, flat or empty."""

    A: Floats
    b: Floats

    def __len__(self) -> int:
        return len(self.b)

    def __and__(self, other: "Polyhedron") -> "Polyhedron":
        return Polyhedron(np.vstack([self.A, other.A]), np.concatenate([self.b, other.b]))

    def rows(self, which: Bools | list[bool]) -> "Polyhedron":
        return Polyhedron(self.A[which], self.b[which])

    def units(self) -> Floats:
        """For each axis, about how far it runs from the origin before it crosses a plane."""
        off_origin = self.rows(self.b != 0)
        slopes = off_origin.A / off_origin.b[:, None]
        up, down = slopes.max(axis=0, initial=0.0), -slopes.min(axis=0, initial=0.0)
        # The geometric mean keeps both ends of a very lopsided range clear of the tolerance.
        slope = np.where((up > 0) & (down > 0), np.sqrt(up) * np.sqrt(down), up + down)
        return 1 / np.where(slope > 0, slope, 1.0)

    def in_units(self, unit: Floats | float) -> "Polyhedron":
        """The set of x / unit, with rows of length 1 or 0."""
        A = self.A * unit
        lengths = np.linalg.norm(A, axis=1)
        lengths[lengths == 0] = 1.0
        return Polyhedron(A / lengths[:, None], self.b / lengths)

    def support(self, direction: Floats) -> float:
        """The largest direction·x: inf if there is none, −inf if the set is empty."""
        return _maximise(direction, self)[0]

    def implies(self, row: Floats, bound: float) -> bool:
        """Whether row·x ≤ bound on this set, which is scaled and not empty."""
        # The loosened row keeps the LP bounded.
        capped = self & Polyhedron(row[None], np.array([bound + 1 + abs(bound)]))
        return -np.inf < capped.support(row) <= bound + TOLERANCE

    def is_empty(self) -> bool:
        return self.in_units(self.units()).support(np.zeros(self.A.shape[1])) == -np.inf

    def is_flat(self) -> bool:
        """Whether the set has no interior."""
        return _inner_ball(self.in_units(self.units()))[1] <= TOLERANCE

    def minimal(self) -> "Polyhedron":
        """The same set, which is not empty, without its redundant rows."""
        scaled = self.in_units(self.units())
        kept = np.ones(len(self), dtype=np.bool_)
        for index in reversed(range(len(self))):
            kept[index] = False
            kept[index] = not scaled.rows(kept).implies(scaled.A[index], scaled.b[index])
        return self.rows(kept)

    def facets(self) -> int:
        """The number of rows that are not redundant."""
        return len(self.minimal())

    def volume(self) -> float | None:
        """The volume, or None if the set is unbounded or too intricate to measure."""
        unit = self.units()
        scaled = self.in_units(unit)
        centre, radius = _inner_ball(scaled)
        if radius <= TOLERANCE:
            return 0.0
        widths = np.array([scaled.support(e) + scaled.support(-e) for e in np.eye(len(unit))])
        if not np.isfinite(widths).all() or _is_intricate(scaled):
            return None
        if len(unit) == 1:
            return float(widths[0] * unit[0])
        try:
            corners = HalfspaceIntersection(np.column_stack([scaled.A, -scaled.b]), centre)
            return float(ConvexHull(corners.intersections).volume * unit.prod())
        except QhullError:
            return None


def _is_intricate(region: Polyhedron) -> bool:
    """Whether the hull would take many seconds: its simplices multiply with rows and dimension."""
    rows, dimension = region.A.shape
    return bool(dimension > 7 or rows > {5: 200, 6: 45, 7: 16}.get(dimension, rows))


def _inner_ball(scaled: Polyhedron) -> tuple[Floats, float]:
    """The centre and radius of the largest ball inside, up to a radius of 1."""
    radius = np.eye(scaled.A.shape[1] + 1)[-1]
    lifted = Polyhedron(np.column_stack([scaled.A, np.linalg.norm(scaled.A, axis=1)]), scaled.b)
    value, point = _maximise(radius, lifted & Polyhedron(radius[None], np.ones(1)))
    return point[:-1], value


def _maximise(direction: Floats, over: Polyhedron) -> tuple[float, Floats]:
    result = linprog(
        -direction,
        over.A,
        over.b,
        bounds=(None, None),
        options={
            # Presolve cannot tell an unbounded LP from an infeasible one.
            "presolve": False,
            "primal_feasibility_tolerance": TOLERANCE / 10,
            "dual_feasibility_tolerance": TOLERANCE / 10,
        },
    )
    if result.status in (_INFEASIBLE, _UNBOUNDED):
        return np.inf if result.status == _UNBOUNDED else -np.inf, np.full_like(direction, np.nan)
    if result.x is None or not result.success:
        raise ToolError(
            f"HiGHS failed on the terminal set: {result.message}",
            "Remove nearly parallel constraints, or choose another terminal set.",
            key="constraints.terminal",
        )
    return float(direction @ result.x), result.x

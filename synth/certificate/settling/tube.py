"""Polytopes S₀, S₁, … that hold every state of the loop at that step.

Only the bounds need be right, and they come from `Successors.support`. The directions are free, and
are chosen to waste little: each facet follows the law that acts on it, new ones come from the hull
of known successors, and those that cut off little are dropped.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from empc.base.arrays import Floats
from empc.synth.certificate.settling.image import (
    LocalAxes,
    ScaledLoop,
    Successors,
    principal_directions,
)
from empc.synth.kernels.lp_batch import maxima
from empc.synth.kernels.reach import thin_out
from empc.synth.kernels.rows import box_rows, support, unit_rows

# A facet stays if it cuts off this share of the set's radius, or more where facets run short.
_LEAST_DEPTH = 1e-3
_MOST_AHEAD = 30


@dataclass(frozen=True, eq=False)
class Section:
    """The states that meet `rows` within `frame`. The first rows have `points` on their facets."""

    rows: Floats
    frame: LocalAxes
    points: Floats

    @classmethod
    def of(cls, rows: Floats) -> Self:
        """The part of a polytope that lies in the box."""
        n = rows.shape[1] - 1
        rows = unit_rows(rows)
        points = maxima(np.vstack([rows, box_rows(n)])[:, :-1].copy(), rows, -np.inf)[1]
        axes = principal_directions(points)
        return cls(rows, LocalAxes.around(axes, support(rows, axes)), points[: len(rows)])

    def successors(self, loop: ScaledLoop) -> Successors:
        return Successors(loop, self.rows, self.frame)

    def support(self, directions: Floats) -> Floats:
        """Proved bounds."""
        frame = self.frame
        within = support(frame.rows(self.rows), directions @ frame.axes)
        return np.asarray(within + directions @ frame.centre + 1e-12 * abs(directions).sum(axis=1))

    def is_within(self, rows: Floats) -> bool:
        return bool((self.support(rows[:, :-1]) <= rows[:, -1]).all())


def sections(loop: ScaledLoop, start: Section, known: Floats, facets: int) -> Iterator[Section]:
    """`start`, S₁, S₂, … Every successor is `known` to meet those rows.

    Each is valid if all before it lie where the law's pieces are the controller.
    """
    section, depth = start, _LEAST_DEPTH
    while True:
        yield section
        image, ahead = section.successors(loop), _looking_ahead(loop, section.frame.centre)
        carried = image.carried(section.rows[: len(section.points), :-1], section.points)
        directions = np.vstack([carried, ahead])
        bounds, points = image.support(directions)
        axes = principal_directions(points)
        extents, extremes = image.support(axes)
        frame, points = LocalAxes.around(axes, extents), np.vstack([points, extremes])
        rows = np.vstack([known, np.column_stack([directions, bounds])])
        fresh = _missing_directions(frame, rows, points, depth)[: facets // 2]
        rows = np.vstack([np.column_stack([fresh, image.support(fresh)[0]]), rows])

        local, middle = frame.rows(rows), frame.from_states(points).mean(axis=0)
        radii = np.maximum(local[:, -1] - local[:, :-1] @ middle, 1e-9)
        is_optional = np.arange(len(rows)) < len(rows) - len(ahead)
        kept, beyond = thin_out(local, np.where(is_optional, depth, 1e-6) * radii)
        rows = np.vstack([rows[kept], np.column_stack([axes, extents])])
        kept, beyond = kept[is_optional[kept]], beyond[is_optional[kept]] - middle
        share = radii[kept] / np.maximum((local[kept, :-1] * beyond).sum(axis=1), 1e-9)
        section = Section(rows, frame, frame.to_states(middle + share[:, None] * beyond))
        depth = np.clip(depth * np.clip(len(kept) / facets, 0.7, 2) ** 0.5, _LEAST_DEPTH, 0.2)


def _looking_ahead(loop: ScaledLoop, x: Floats) -> Floats:
    """The directions that become the axes in up to so many steps, under the law at x.

    With these, a linear loop's bounds on the states lose nothing for that long.
    """
    linear, found = loop.linear_at(x), [box_rows(len(x))[:, :-1]]
    for _ in range(int(min(4 * loop.time_constant(x), _MOST_AHEAD))):
        found.append(_unit(found[-1] @ linear))
    return np.vstack(found)


def _unit(directions: Floats) -> Floats:
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    return np.asarray((directions / np.maximum(lengths, 1e-9))[lengths[:, 0] > 1e-9])


def _missing_directions(frame: LocalAxes, rows: Floats, points: Floats, depth: float) -> Floats:
    """Normals of the hull of `points`, first those along which `rows` reach farthest beyond it."""
    from scipy.spatial import ConvexHull, QhullError

    hull = np.empty((0, rows.shape[1]))
    with suppress(QhullError, ValueError):  # too few points, or one dimension
        cloud = np.unique(frame.from_states(points).round(5), axis=0)
        hull = ConvexHull(cloud, qhull_options="QJ").equations
    gaps = support(frame.rows(rows), hull[:, :-1]) + hull[:, -1]
    order = np.argsort(-gaps)[: np.count_nonzero(gaps > depth)]
    return _unit(hull[order, :-1] @ np.linalg.inv(frame.axes))

"""A branch of an output's tree or of the status's: what lies in it, how to split it, and its leaf.

Rows are integer rows (c, d) over the coordinates z. A plane is chosen by sample points: the extreme
points of each region, or of each facet of the feasible set. No vertices are enumerated.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator

from empc.base.arrays import Bools, Floats, Ints
from empc.synth.certificate.witness_optimum import Cell, WitnessOptimum
from empc.synth.fixed.words import word_limit
from empc.synth.kernels.polytope import thin_out
from empc.synth.kernels.rows import excess, support, unit_rows, widened
from empc.synth.kernels.terms import extreme_points, laws_per_side
from empc.synth.kernels.threads import chunks, parallel_map
from empc.synth.max_min.expression import Terms, find_expression

# An expression over L laws has about L to this power entries.
_GROWTH = 1.25
_CANDIDATES, _CLIMBS, _NEIGHBOURS, _MOST_SCORED = 160, 5, 32, 700
# A point this near a plane counts for neither side, since the plane may be its region's facet.
_CLEARANCE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Branch(ABC):
    """`labels` gives the row that each sample stands for, and `points` are (labels, samples, n)."""

    optimum: WitnessOptimum
    bits: int  # of a plane's gains

    @property
    @abstractmethod
    def labels(self) -> Ints: ...

    @property
    @abstractmethod
    def points(self) -> Floats: ...

    @property
    @abstractmethod
    def cost(self) -> float:
        """An estimate of the entries that it would have as a leaf."""

    @abstractmethod
    def within(self, row: Ints) -> Self:
        """The part in which c·z + d ≥ 0."""

    @abstractmethod
    def terms(self) -> Terms:
        """Its expression as a leaf."""

    @abstractmethod
    def _candidates(self, rng: Generator) -> Floats:
        """Planes (a, b) that may split it well."""

    def best_plane(self, *, through_origin: bool = False) -> Ints:
        """The row of a plane that leaves few labels on each side."""
        rng, stride = np.random.default_rng(0), 1 + len(self.labels) // _MOST_SCORED
        points = np.ascontiguousarray(self.points[::stride])
        labels = np.unique(self.labels[::stride], return_inverse=True)[1]
        cloud = points.reshape(-1, points.shape[2])
        middle = cloud.mean(axis=0) * (not through_origin)
        # Directions are drawn in the frame in which the cloud is round.
        frame = np.linalg.inv(
            np.linalg.cholesky(np.atleast_2d(np.cov(cloud.T)) + 1e-9 * np.eye(len(middle)))
        )

        def drawn(count: int) -> Floats:
            normals = rng.standard_normal((count, len(middle))) @ frame / np.sqrt(len(middle))
            offsets = normals @ middle + rng.normal(0, 0.3, count) * (not through_origin)
            return np.column_stack([normals, offsets])

        def best_of(planes: Floats) -> Floats:
            planes = unit_rows(planes[planes[:, :-1].any(axis=1)])
            planes[:, -1] *= not through_origin
            fewer, more = np.sort(laws_per_side(planes, points, labels, _CLEARANCE), axis=1).T
            is_lopsided = (fewer < more / 4) * len(labels)
            return np.asarray(planes[(more + fewer / 5 + is_lopsided).argmin()])

        best = best_of(np.vstack([self._candidates(rng), drawn(_NEIGHBOURS)]))
        for climb in range(_CLIMBS):
            spread = 0.5 * 0.7**climb * (cloud @ best[:-1]).std()
            best = best_of(np.vstack([best, best + spread * drawn(_NEIGHBOURS)]))
        factor = word_limit(self.bits) / abs(best[:-1]).max()
        row = np.append(-best[:-1], best[-1] * self.optimum.scale[0])
        return np.asarray(np.rint(factor * row), np.int64)

    def _directions(self, pairs: int) -> Floats:
        half = np.random.default_rng(0).standard_normal((pairs, len(self.optimum.centre)))
        return unit_rows(np.pad(np.vstack([half, -half]), [(0, 0), (0, 1)]))

    def _extreme_points(
        self, rows: Floats, starts: Ints, shared: Floats, directions: Floats
    ) -> Floats:
        def some(part: slice) -> Floats:
            return extreme_points(rows, starts[part.start : part.stop + 1], shared, directions)

        return np.concatenate(parallel_map(some, chunks(len(starts) - 1, 128) or [slice(0, 0)]))


@dataclass(frozen=True, eq=False, kw_only=True)
class OutputBranch(Branch):
    """Region k has the law `targets[k]`, and `laws[row_of[k]]` is that of the row nearest to it."""

    cell: Cell
    solid: Bools  # the regions that do more than touch the cell
    targets: Floats
    row_of: Ints
    laws: Floats
    error: float

    @property
    def points(self) -> Floats:
        return self._all_points[self.solid]

    @cached_property
    def _all_points(self) -> Floats:
        cell = self.cell
        directions = self._directions(min(cell.rows.shape[1], 5))
        points = self._extreme_points(cell.rows, cell.starts, cell.rows[:0], directions)
        return np.where(np.isnan(points), cell.centres[:, None], points)

    @property
    def labels(self) -> Ints:
        return self.row_of[self.cell.numbers[self.solid]]

    @cached_property
    def cost(self) -> float:
        return float(len(np.unique(self.labels)) ** _GROWTH)

    def within(self, row: Ints) -> Self:
        side = self.optimum.side(row)
        cell = self.cell.within(side, self.optimum.boundary)
        solid = self.solid[np.searchsorted(self.cell.numbers, cell.numbers)]
        return replace(
            self, cell=cell, solid=solid & (excess(side[None], cell.centres) < -_CLEARANCE)
        )

    def terms(self) -> Terms:
        cell = self.cell
        if not len(cell.numbers):  # no word here is ok
            return [self.row_of[:1]]
        used, labels = np.unique(self.row_of[cell.numbers], return_inverse=True)
        regions = cell.tables(self.targets, self.optimum.boundary)
        found = find_expression(regions, self._all_points, labels, self.laws[used], self.error)
        return [used[term] for term in found]

    def _candidates(self, rng: Generator) -> Floats:
        rows = self.cell.rows
        return rows[rng.integers(len(rows), size=_CANDIDATES)] if len(rows) else rows


@dataclass(frozen=True, eq=False, kw_only=True)
class StatusBranch(Branch):
    """The feasible set is within the unit rows `facets`, of which `numbers` count in `cell`.

    Facet k is row k. The rows `always` and `always` + 1 are constants that accept and refuse.
    Facets that cut off no more than `allowance` may be left out.
    """

    facets: Floats
    numbers: Ints
    cell: Floats
    always: int
    allowance: float
    is_outside: bool = False
    inherited: Floats | None = None  # `points`, which cost an LP over all facets each

    @cached_property
    def points(self) -> Floats:
        points = self._on_facets(self._directions(3)) if self.inherited is None else self.inherited
        return np.where(np.isnan(points), self.optimum.centre, points)

    @property
    def labels(self) -> Ints:
        return self.numbers

    @property
    def cost(self) -> float:
        return float(max(len(self.numbers), 1))

    def within(self, row: Ints) -> Self:
        side = self.optimum.side(row)
        part = replace(self, cell=np.vstack([self.cell, side]))
        nearest = support(
            np.vstack([self.cell, widened(self.facets[self.numbers], self.allowance)]),
            -side[None, :-1],
        )
        if self.is_outside or nearest[0] < -side[-1]:
            return replace(part, numbers=self.numbers[:0], is_outside=True)
        points = self.points
        heights = points @ side[:-1] - side[-1]
        inner = points[np.arange(len(points)), heights.argmin(axis=1)]
        # Only a facet with no sample on this side needs an LP.
        unsure = np.flatnonzero(heights.min(axis=1) > 0)
        inner[unsure] = part._on_facets(-side[None], unsure)[:, 0]
        kept = ~np.isnan(inner[:, 0])
        # A sample on the other side moves to the plane, along its facet.
        depths = (side[-1] - inner @ side[:-1]).clip(min=0)[:, None]
        shares = np.where(heights > 0, depths / (depths + heights).clip(min=1e-300), 1)
        moved = inner[:, None] + shares[..., None] * (points - inner[:, None])
        return replace(part, numbers=self.numbers[kept], inherited=moved[kept])

    def terms(self) -> Terms:
        if not len(self.numbers):
            return [np.array([self.always + self.is_outside])]
        # A lone point on a facet costs an entry like any other, so try to do without each.
        rows = np.vstack([self.facets[self.numbers], self.cell])
        kept = thin_out(rows, self.allowance, len(self.numbers))[: len(self.numbers)]
        return [self.numbers[kept] if kept.any() else np.array([self.always])]

    def _on_facets(self, directions: Floats, which: Ints | slice = slice(None)) -> Floats:
        own = self.facets[self.numbers]
        beyond = widened(-own[which], self.allowance)
        shared = np.vstack([self.cell, widened(own, self.allowance)])
        return self._extreme_points(beyond, np.arange(len(beyond) + 1), shared, directions)

    def _candidates(self, rng: Generator) -> Floats:
        """Planes on which two facets give the same gauge."""
        rows, centre = self.facets[self.numbers], self.optimum.centre
        slopes = rows[:, :-1] / (rows[:, -1] - rows[:, :-1] @ centre)[:, None]
        first, second = slopes[rng.integers(len(rows), size=(2, _CANDIDATES))]
        return np.column_stack([first - second, (first - second) @ centre])

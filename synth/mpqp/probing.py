"""The partition of an ill-conditioned mpQP, by asking the precise solver beyond each facet.

It is far slower than the walk over active sets, and serves only where that fails.
"""

import numpy as np

from empc.base.arrays import Floats
from empc.base.progress import Progress, silent
from empc.synth import tolerances
from empc.synth.kernels.kkt import condition_rows
from empc.synth.kernels.polytope import locate
from empc.synth.kernels.rows import ball, box_rows, excess, facets, facets_with_points
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.precise import Active, PreciseQP
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import empty_feasible_set, flat_feasible_set, parameter_range
from empc.synth.mpqp.walk import too_many_regions
from empc.synth.problem.options import Limits

# A probe that lands in a flat region is repeated further out.
_STEPS = 2 * tolerances.GAP * 4.0 ** np.arange(12)
_MOST_SEEDS = 500


def probe_partition(qp: MpQP, limits: Limits, progress: Progress = silent) -> Partition:
    """The whole partition, from one first region and probes beyond each facet."""
    known = _Exploration(qp, *parameter_range(qp))
    known.seed()
    return known.completed(0, limits, progress)


def fill_gaps(
    qp: MpQP, partition: Partition, gaps: Floats, limits: Limits, progress: Progress
) -> Partition:
    """`partition`, and the regions that lie at the points `gaps` or can be reached from there."""
    known = _Exploration(qp, partition.theta_min, partition.theta_max)
    known.boundary = partition.feasible_rows
    for k, (centre, law) in enumerate(zip(partition.centres, partition.laws, strict=True)):
        points = partition.facet_points[partition.starts[k] : partition.starts[k + 1]]
        known.regions[~k,] = partition.region_rows(k), points, centre, law
    known.solid = [*known.regions]
    known.solid_rows, known.solid_starts = partition.rows, partition.starts
    for x in gaps:
        known.visit(x, ())
    return known.completed(len(partition), limits, progress)


class _Exploration:
    """What is known so far. A region is its rows, a point on each, its centre and its law.

    Its key is its active set, or one negative number if it came without. The `solid` regions are
    the full-dimensional ones.
    """

    def __init__(self, qp: MpQP, low: Floats, high: Floats) -> None:
        n, self._range = len(low), (low, high)
        self._solver, self._box = PreciseQP(qp, low, high), box_rows(n)
        self.boundary = self.solid_rows = np.empty((0, n + 1))
        self.solid_starts = np.zeros(1, np.int64)
        self.regions: dict[Active, tuple[Floats, Floats, Floats, Floats]] = {}
        self.solid: list[Active] = []

    def seed(self) -> None:
        """Find a first region, amid the facets that earlier tries ran into."""
        rng = np.random.default_rng(0)
        for _ in range(_MOST_SEEDS):
            centre, radius = ball(self.boundary)
            if radius < tolerances.TOUCH:
                raise empty_feasible_set() if radius < -tolerances.TOUCH else flat_feasible_set()
            self.visit(centre + radius * rng.uniform(-0.5, 0.5, len(centre)) / len(centre), ())
            if self.solid:
                return
        raise flat_feasible_set()

    def completed(self, done: int, limits: Limits, progress: Progress) -> Partition:
        """Look beyond every solid region but the first `done`."""
        while done < len(self.solid):
            progress("finding regions in high precision", len(self.solid), None)
            if len(self.regions) > limits.regions:
                raise too_many_regions(limits.regions)
            self._look_beyond(self.solid[done])
            done += 1
        rows, points, centres, laws = zip(*self.regions.values(), strict=True)
        middle = np.mean([self.regions[active][2] for active in self.solid], axis=0)
        return Partition(
            theta_min=self._range[0],
            theta_max=self._range[1],
            rows=np.vstack(rows),
            starts=np.cumsum([0, *map(len, rows)], dtype=np.int64),
            laws=np.array(laws),
            centres=np.array(centres),
            facet_points=np.vstack(points),
            feasible_rows=facets(self.boundary, middle),
            symmetric=False,
        )

    def _look_beyond(self, active: Active) -> None:
        rows, points, _, _ = self.regions[active]
        for normal, point in zip(rows[:, :-1], points, strict=True):
            for steps in (_STEPS, _STEPS[_STEPS > tolerances.PROBE_STEP]):
                for step in steps:
                    if self._is_known(x := point + step * normal) or self.visit(x, active):
                        break

    def _is_known(self, x: Floats) -> bool:
        if excess(np.vstack([self.boundary, self._box]), x[None])[0] > 0:
            return True
        nearest = self.solid[locate(self.solid_rows, self.solid_starts, x[None])[0]]
        return bool(excess(self.regions[nearest][0], x[None])[0] < -tolerances.REDUNDANCY)

    def visit(self, x: Floats, start: Active) -> bool:
        """Record what lies at x. Returns whether that is a facet or another solid region."""
        found = self._solver.solve(x, start)
        if not isinstance(found, tuple):
            self.boundary = np.vstack([self.boundary, found])
            return True
        active = tuple(sorted(found))
        if active not in self.regions:
            self._record(active, x)
        return active != start and active in self.solid

    def _record(self, active: Active, x: Floats) -> None:
        conditions, law = self._solver.region(active)
        rows, places = np.empty_like(conditions), np.empty(len(conditions), np.int64)
        rows = rows[: max(condition_rows(np.pad(conditions, [(0, 0), (0, 1)]), rows, places), 0)]
        centre, radius = ball(rows)
        if radius < tolerances.MIN_RADIUS:
            self.regions[active] = rows, np.tile(x, (len(rows), 1)), x, law
            return
        rows, points = facets_with_points(rows, centre)
        self.regions[active] = rows, points, centre, law
        self.solid.append(active)
        self.solid_rows = np.vstack([self.solid_rows, rows])
        self.solid_starts = np.append(self.solid_starts, len(self.solid_rows))

"""The tree that tells feasible from infeasible.

Facets that matter less than the status band are dropped. Planes through the centre then narrow the
search to a cone with few facets, and a chain of nodes tests those one by one. Chains cost far fewer
nodes than splitting down to single facets, so they are as long as the law tree's depth allows.
A facet that both sides of a plane would test is tested once, before that plane.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.base.progress import Progress
from empc.synth.fixed.words import Status
from empc.synth.kernels.clipping import Cell, heights
from empc.synth.kernels.polytope import thin_out
from empc.synth.kernels.rows import box_rows, unit_rows
from empc.synth.kernels.splitting import contact_moments
from empc.synth.mpqp.gauge import Gauge, slopes
from empc.synth.problem.options import Limits
from empc.synth.tree.cells import root_cell
from empc.synth.tree.grow import Rules, grow
from empc.synth.tree.tree import Branches, Split, Subtree

# Shares of the band: each facet is moved out, so that rounding cannot cut off a feasible word, and
# a dropped facet may be overstepped. The rest is left for rounding.
_MOVED, _OVERSTEPPED = 0.45, 0.85
# The work of cutting one cone by one row, in the units of `probe`, and its factor for each
# parameter. Both are fitted to times at six to ten parameters.
_CUT_WORK, _PER_PARAMETER = 0.04, 3.3


class _Hoisted(NamedTuple):
    """The facets that all paths test, with their moments; then a split and its sides, or OK."""

    tests: dict[int, Floats]
    then: "tuple[Split, _Hoisted, _Hoisted] | None"


def status_work(gauge: Gauge, growth: float) -> float:
    """An estimate of the tree's work, most of which is to cut each facet's cone by the others."""
    count = int(_facets(gauge, growth)[1].sum())
    return count**2 * _CUT_WORK * _PER_PARAMETER ** len(gauge.centre)


def _facets(gauge: Gauge, growth: float) -> tuple[Floats, Bools]:
    """Their rows, moved out, and which of them matter."""
    boundary = gauge.rows(1 + _MOVED * growth)
    return boundary, thin_out(boundary, (_OVERSTEPPED - _MOVED) * growth, len(boundary))


def status_tree(
    gauge: Gauge,
    growth: float,
    depth_goal: int,
    mirror_axis: int | None,
    limits: Limits,
    progress: Progress,
) -> Branches:
    """A tree that is OK where the gauge is at most 1, and INFEASIBLE beyond 1 + `growth`."""
    n = len(gauge.centre)
    boundary, kept = _facets(gauge, growth)
    count = int(kept.sum())
    boundary = unit_rows(boundary[kept])
    sides = np.vstack([gauge.slopes[kept], slopes(box_rows(n), gauge.centre)])
    own = np.arange(len(sides))

    def through_centre(normals: Floats, level: float) -> Floats:
        return unit_rows(np.column_stack([normals, level + normals @ gauge.centre]))

    bases, tops = through_centre(sides, 1.0), through_centre(-sides, -0.5)

    def frustum(facet: int) -> tuple[Floats, Ints]:
        """Where this facet sets the gauge. The apex, where all planes meet, is cut off."""
        distances = np.linalg.norm(sides - sides[facet], axis=1)
        others = np.argsort(distances, kind="stable")[np.count_nonzero(distances == 0) :]
        rows = bases[facet], tops[facet], through_centre(sides[others] - sides[facet], 0.0)
        pairs = np.minimum(own, facet) * count + np.maximum(own, facet)
        return np.vstack(rows), np.append([-1, -2], np.where(own < count, pairs, -own - 3)[others])

    cell = root_cell(frustum, np.arange(count), n, mirror_axis, limits.vertices)
    faces = cell[2]
    pairs, renamed = np.unique(faces[faces >= 0], return_inverse=True)
    faces[faces >= 0] = count + renamed
    planes = np.vstack(
        [boundary, through_centre(sides[pairs // count] - sides[pairs % count], 0.0)]
    )

    sensitivity = np.linalg.norm(sides[:count], axis=1) / ((1 - _OVERSTEPPED) * growth)

    def chain(cell: Cell) -> Subtree:
        subtree: Subtree = int(Status.OK)
        for facet in cell[4].tolist():
            height = heights(cell[0], bases[facet])
            moments = contact_moments(cell, height, sensitivity)
            subtree = Split(facet, subtree, int(Status.INFEASIBLE), moments)
        return subtree

    rules = Rules(
        stage="growing the status tree",
        planes=planes,
        labels=np.arange(count),
        weights=np.ones(count),
        sensitivity=sensitivity,
        # Up to n facets meet in a vertex, and no split parts them faster than a chain.
        leaf=lambda cell, depth: (
            chain(cell) if len(cell[4]) <= max(depth_goal - depth, n) else None
        ),
        last_resort=chain,
    )
    root = grow(cell, rules, "balanced", limits.nodes, progress)
    return Branches(_with_shared_tests(root, count), planes)


def _with_shared_tests(root: Subtree, facet_count: int) -> Subtree:
    """The same answers from fewer distinct nodes, and no path longer. Facets are the first planes.

    The tests that many chains have come last in each, where equal ends are stored once.
    """

    def hoisted(subtree: Subtree) -> _Hoisted:
        if isinstance(subtree, int):
            return _Hoisted({}, None)
        below = hoisted(subtree.below)
        if subtree.plane < facet_count:
            below.tests[subtree.plane] = subtree.moments
            return below
        above = hoisted(subtree.above)
        common = sorted(below.tests.keys() & above.tests.keys())
        tests = {facet: below.tests.pop(facet) + above.tests.pop(facet) for facet in common}
        uses.update(facet for side in (below, above) if not side.then for facet in side.tests)
        return _Hoisted(tests, (subtree, below, above))

    def chained(part: _Hoisted) -> Subtree:
        subtree: Subtree = int(Status.OK)
        if part.then:
            split, below, above = part.then
            subtree = replace(split, below=chained(below), above=chained(above))
        for facet in sorted(part.tests, key=lambda facet: (-uses[facet], facet)):
            subtree = Split(facet, subtree, int(Status.INFEASIBLE), part.tests[facet])
        return subtree

    uses = Counter[int]()
    return chained(hoisted(root))

"""Repairs the leaves of a steep law's tree in which some words have no witness.

The tree is grown without the slivers, and then rounded. So a leaf can reach along a sliver, far
from the region that it was made for, or a steep law can overshoot just beyond its region. That part
of the leaf is cut off, and gets a law of its own.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.progress import Progress
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.certificate.witnesses import Part, Unwitnessed, Witnesses, tangent
from empc.synth.fixed.tree import TreeController
from empc.synth.kernels.threads import parallel_map
from empc.synth.rounding.tables import round_laws, round_planes
from empc.synth.tree.tree import parents_first

# Repaired leaves keep clear of the certificate's limit, so that it finds its proof with ease.
_LIMIT, _CUT_LEVEL, _MIDDLE_LEVEL = 0.95, 0.75, 0.65
_SAMPLES, _CANDIDATES = 24, 4
_FORK_LEVEL = 5
# A leaf that is thinner than this share of the reach is first cut only so often.
_SLIVER, _SLIVER_CUTS = 1e-3, 20

_LeafLaw = tuple[Ints, Ints]  # the rows and the shifts
_Beside = list[tuple[Floats, int]]  # each row on the way to a node, and the link beyond it


@dataclass(frozen=True, eq=False)
class _Node:
    plane: Ints
    below: "_Subtree"
    above: "_Subtree"


_Subtree = _Node | _LeafLaw | int  # an int stands in for a subtree that another thread grows


class UnmendableError(Exception):
    """Words of this length cannot follow the optimum closely enough."""


@dataclass(eq=False)
class Repair:
    """Splits leaves until every word has a witness. New planes and laws have the lengths `bits`.

    A point beyond one of the rows `edges` is cut off along it, so that nothing within changes.
    """

    controller: TreeController
    scale: Floats
    witnesses: Witnesses
    edges: Floats
    bits: tuple[int, int]
    progress: Progress
    most_cuts: int  # for one leaf
    _leaves: int = 0

    def mended(self) -> TreeController:
        """The controller with its new law tree. Raises `UnmendableError` if a leaf fails."""
        controller = self.controller
        sides, forks = geometry.plane_sides(controller, self.scale), []

        def visit(link: int, part: Part, level: float, beside: _Beside | None) -> _Subtree:
            if level == _FORK_LEVEL:
                forks.append((link, part, np.inf, beside))
                return len(forks) - 1
            if link < 0:
                self._leaves += 1
                self.progress("finding witnesses", self._leaves, leaves)
                law = controller.laws[~link], controller.shifts[~link]
                # A leaf that rounding left between two planes can do as the leaves beside it do.
                if (other := self._across_sliver(part, beside or [])) is not None:
                    with suppress(UnmendableError):
                        return self._leaf(part, law, iter(range(_SLIVER_CUTS)))
                    with suppress(UnmendableError):
                        return visit(other, part, np.inf, None)
                return self._leaf(part, law, iter(range(self.most_cuts)))
            plane, *links = controller.nodes[link].tolist()
            reached = []
            for side, row in enumerate(sides[:, plane]):
                if len((half := part.within(row)).vertices):
                    passed = None if beside is None else [*beside, (row, links[1 - side])]
                    reached.append(visit(links[side], half, level + 1, passed))
            if len(reached) == 2:
                return _Node(controller.planes[plane], *reached)
            # A part that reaches neither side lies between two words, so any law serves.
            return reached[0] if reached else (controller.laws[0], controller.shifts[0])

        def graft(subtree: _Subtree) -> _Subtree:
            if isinstance(subtree, _Node):
                return _Node(subtree.plane, graft(subtree.below), graft(subtree.above))
            return grown[subtree] if isinstance(subtree, int) else subtree

        leaves = controller.leaf_count(controller.law_root)
        top = visit(controller.law_root, self.witnesses.root(controller), 0, [])
        grown = parallel_map(lambda fork: visit(*fork), forks)
        return _tabulated(controller, graft(top))

    def _across_sliver(self, part: Part, beside: _Beside) -> int | None:
        """The link beyond the nearest of those planes, if all of `part` is very near to it."""
        depths = [(row[-1] - part.vertices @ row[:-1]).max() for row, _ in beside]
        if min(depths, default=np.inf) > _SLIVER * self.witnesses.scales[0].min():
            return None
        return beside[int(np.argmin(depths))][1]

    def _leaf(
        self, part: Part, law: _LeafLaw, cuts: Iterator[int], is_new: bool = False
    ) -> _Subtree:
        """Each cut leaves the middle to a law that is right there, so both sides shrink."""
        failure = self.witnesses.failure(part, self._real(law), _LIMIT)
        if failure is None:
            return law
        # Each undecided search takes seconds, and the leaf's parts would each need one.
        if failure.is_undecided or next(cuts, None) is None:
            raise UnmendableError
        plane = self._edge_across(part, failure.point)
        if plane is None:
            if not is_new:
                other, is_good = self._law_for(part)
                if is_good or not self.witnesses.holds_at(
                    part.middle, self._real(law), _MIDDLE_LEVEL
                ):
                    return self._leaf(part, other, cuts, is_new=True)
            plane = self._plane(part, failure)
        near, far = (part.within(row) for row in self._sides(plane))
        if not (len(near.vertices) and len(far.vertices)):
            raise UnmendableError
        below = self._leaf(near, law, cuts)
        return _Node(plane, below, self._leaf(far, self._law_for(far)[0], cuts, is_new=True))

    def _plane(self, part: Part, failure: Unwitnessed) -> Ints:
        """A plane with the failing point above it, and the part's middle below."""
        witnesses, point, middle = self.witnesses, failure.point, part.middle
        claim = failure.law, failure.sides
        # The region closest to the point cuts off the least.
        for start in (point, middle):
            region = witnesses.closest(start, *claim, 0.0, np.inf)[0]
            far, slope = witnesses.distance(point, *claim, region)
            row = tangent(point, far, slope, _CUT_LEVEL) if far >= _LIMIT else None
            if row is not None and row[:-1] @ middle < row[-1]:
                return self._rounded(row, point)
        return self._rounded(part.bisector(), middle)

    def _edge_across(self, part: Part, point: Floats) -> Ints | None:
        """A plane along an edge that parts the point from feasible words in `part`, if any does."""
        beyond = self.edges[:, :-1] @ point - self.edges[:, -1]
        if not (beyond > 0).any():
            return None
        row = self.edges[beyond.argmax()]
        if (part.vertices @ row[:-1]).min() > row[-1] - tolerances.TOUCH:
            return None
        plane = self._rounded(row, point)
        # Rounding has tilted it. It moves out until it is clear of the edge all over the part.
        normal, ends = self._sides(plane)[0], part.within(row).vertices
        height = (ends @ normal[:-1] - normal[-1]).max() + 10 * tolerances.GAP
        plane[-1] -= np.ceil(height * np.linalg.norm(plane[:-1] * self.scale)).astype(np.int64)
        above = self._sides(plane)[1]
        return plane if above[:-1] @ point < above[-1] else None

    def _rounded(self, row: Floats, point: Floats) -> Ints:
        lifted = np.append(point, 1)
        moments = 1e12 * np.outer(lifted, lifted)  # it must be accurate at the point
        bits = self.bits[0], self.controller.input_bits
        return round_planes(row[None], moments[None], *bits).ravel()

    def _law_for(self, part: Part) -> tuple[_LeafLaw, bool]:
        """The law that is right in the middle and at most samples, and whether at all of them."""
        witnesses, regions, vertices = self.witnesses, self.witnesses.regions, part.vertices
        point = part.middle
        samples = np.vstack([point, vertices[:: len(vertices) // _SAMPLES + 1]])
        nothing, none = regions.laws[0], witnesses.all_sides[:0]
        nearest = [witnesses.closest(x, nothing, none, 0.3, np.inf) for x in samples]
        values = np.array([regions.laws[r] @ np.append(theta, 1) for r, _, theta, _ in nearest])
        candidates = [regions.laws[r] for r in dict.fromkeys(r for r, *_ in nearest)][:_CANDIDATES]
        # A fit that ignores the directions in which the part is thinner than the slack.
        away = samples - point
        ridge = len(samples) * np.diag(witnesses.scales[0] ** 2) * 0.1
        gains = np.linalg.solve(away.T @ away + ridge, away.T @ (values - values[0])).T
        for slopes in (gains, 0 * gains):
            candidates.append(np.column_stack([slopes, values[0] - slopes @ point]))

        def misses(law: _LeafLaw) -> list[bool]:
            real = self._real(law)
            levels = [_MIDDLE_LEVEL] + [0.9 * _LIMIT] * (len(samples) - 1)
            return [
                not witnesses.holds_at(x, real, t) for x, t in zip(samples, levels, strict=True)
            ]

        bits = self.bits[1], self.controller.input_bits, self.controller.output_bits
        rounded = round_laws(np.array(candidates), np.tile(point, (len(candidates), 1)), *bits)
        laws = list(zip(*rounded, strict=True))
        scores = [(missed[0], sum(missed)) for missed in map(misses, laws)]
        return laws[scores.index(min(scores))], not min(scores)[1]

    def _real(self, law: _LeafLaw) -> Floats:
        one = replace(self.controller, laws=law[0][None], shifts=law[1][None])
        return np.asarray(geometry.real_laws(one, self.scale)[0] / one.output_limit)

    def _sides(self, plane: Ints) -> Floats:
        return geometry.plane_sides(replace(self.controller, planes=plane[None]), self.scale)[:, 0]


def _tabulated(controller: TreeController, law_root: _Subtree) -> TreeController:
    """`controller` with this law tree. Equal subtrees, planes and laws are stored once."""
    nodes: dict[tuple[int, int, int], int] = {}
    planes: dict[tuple[int, ...], int] = {}
    laws: dict[bytes, tuple[int, _LeafLaw]] = {}

    def node(plane: Ints, below: int, above: int) -> int:
        if below == above:
            return below
        number = planes.setdefault(tuple(plane.tolist()), len(planes))
        return nodes.setdefault((number, below, above), len(nodes))

    def of_status(link: int) -> int:
        if link < 0:
            return link
        plane, below, above = controller.nodes[link].tolist()
        return node(controller.planes[plane], of_status(below), of_status(above))

    def of_laws(subtree: _Subtree) -> int:
        if isinstance(subtree, _Node):
            return node(subtree.plane, of_laws(subtree.below), of_laws(subtree.above))
        law = cast(_LeafLaw, subtree)
        return ~laws.setdefault(np.append(*law).tobytes(), (len(laws), law))[0]

    roots = np.array([of_status(controller.status_root), of_laws(law_root)])
    table = parents_first(list(nodes), roots)
    rows, shifts = zip(*(law for _, law in laws.values()), strict=True)
    return replace(
        controller,
        status_root=int(roots[0]),
        law_root=int(roots[1]),
        nodes=table,
        planes=np.array(list(planes), np.int64).reshape(-1, controller.planes.shape[1]),
        laws=np.array(rows),
        shifts=np.array(shifts),
    )

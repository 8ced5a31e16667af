"""The certificate for steep laws: each output is the optimum at a point near the input word.

All is scaled. Where the clamped output is an affine ℓ, a *witness* of x is a point θ of a region,
with the law g, such that

    |θ − x| ≤ `reach`  in each parameter,
    ℓⱼ(x) − gⱼ(θ) ≤ `allowed`ⱼ  (side 2j),    gⱼ(θ) − ℓⱼ(x) ≤ `allowed`ⱼ  (side 2j + 1).

1. These are linear in (x, θ), so the x with a witness in one region form a convex set. It is as
   thick as `reach` even if the region is a sliver.
2. So if all vertices of a polytope have a witness in one region, all its points have: a `Claim`.
3. Each leaf of the law tree is cut where the clamp sets in, and then until each part has a claim.
4. The two sides of an output may have different witnesses. The optimum is continuous and the
   feasible set convex, so a point between those two meets both sides. With several outputs, that
   gives each a witness of its own.

Only steps 1 to 4 are the proof; where to cut is a heuristic. The vertices come from clipping, with
every row moved out by far more than their rounding, so they enclose the exact polytope. The proof
does not assume that the regions cover the feasible set.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.fixed.tree import TreeController
from empc.synth.kernels.clipping import Cell, cut, heights, polytope
from empc.synth.kernels.polytope import locate
from empc.synth.kernels.rows import box_rows, mirrored, widened
from empc.synth.kernels.threads import parallel_map
from empc.synth.kernels.witness import closest, distance, farthest
from empc.synth.mpqp.extension import Pieces

# How far each row is moved out. Vertices stray from their planes by about 1e-15 in each cut.
_MARGIN = 1e-11
# The sides are proved one by one, if they may be, where the closest region is thinner than this.
_THIN = 1e-5
# A region that is this close to a polytope's middle is worth trying for all of it.
_CLOSE = 0.6
_MOST_PARTS = 20_000
# The subtrees below this level are handled in parallel.
_FORK_LEVEL = 5


@dataclass(frozen=True, eq=False)
class Part:
    """A polytope by its vertices, and all the rows that it was cut with."""

    cell: Cell
    rows: tuple[Floats, ...]

    @property
    def vertices(self) -> Floats:
        return self.cell[0]

    @cached_property
    def middle(self) -> Floats:
        return np.asarray(self.vertices.mean(axis=0))

    def within(self, row: Floats) -> "Part":
        """The part that meets the unit `row`, moved out by `_MARGIN`."""
        height = heights(self.vertices, row) - _MARGIN
        if np.isnan(height).any():  # such a row must not pass for a proof that nothing is there
            return self
        return Part(cut(self.cell, height, -1.0, len(self.rows), 0.0), (*self.rows, row))

    def bisector(self) -> Floats:
        """A unit row through the middle, across the longest direction."""
        middle = self.middle
        direction = np.linalg.svd(self.vertices - middle, full_matrices=False)[2][0]
        return np.append(direction, direction @ middle)


@dataclass(frozen=True, eq=False)
class _Task:
    part: Part
    law: Floats
    sides: Ints


@dataclass(frozen=True, eq=False)
class Claim:
    """In `part`, the affine `law` has a witness in `region` on these `sides`."""

    part: Part
    law: Floats
    sides: Ints
    region: int


@dataclass(frozen=True, eq=False)
class Unwitnessed:
    """A point for which no witness was found on these `sides` of the affine `law`."""

    point: Floats
    law: Floats
    sides: Ints
    is_undecided: bool = False  # the search ran out of parts


class Witnesses:
    """The search for witnesses in `regions`, for all words within the rows `boundary`.

    `reach` is (parameters,) and `allowed` (outputs,). One witness serves all outputs if `shared`.
    A *distance* is the factor by which both must grow for a witness to exist, so 1 is the limit.
    """

    def __init__(
        self, regions: Pieces, boundary: Floats, reach: Floats, allowed: Floats, *, shared: bool
    ) -> None:
        radii = regions.radii()
        # The thickest come first, since they cover the most.
        order = np.argsort(-radii, kind="stable")[: np.count_nonzero(radii > tolerances.THINNEST)]
        self.regions, self.radii = regions.only(order), radii[order]
        self.boundary, self.scales, self.shared = boundary, (reach, allowed), shared
        self.all_sides = np.arange(2 * len(allowed))
        kept = self.regions
        self._packed = kept.rows, kept.starts, kept.laws, kept.centres

    @property
    def separable_sides(self) -> list[Ints]:
        """The smallest groups of sides that may each have a witness of their own."""
        return self._groups(self.all_sides) or [self.all_sides]

    def unwitnessed(self, controller: TreeController, scale: Floats) -> Floats | None:
        """A point that the tables may get wrong, or None if the claim is proved."""
        for sign in geometry.mirror_signs(controller):
            sides, laws = as_seen(controller, scale, sign)
            root = controller.law_root, self.root(controller, sign)
            forks = _descend(controller.nodes, sides, *root, _FORK_LEVEL)
            for point in parallel_map(partial(self._under, controller.nodes, sides, laws), forks):
                if point is not None:
                    return point
        return None

    def root(self, controller: TreeController, sign: int = 1) -> Part:
        """The words within the boundary that the tables take as they are (1) or mirrored (-1)."""
        half = geometry.mirror_rows(controller)
        rows = np.vstack([box_rows(half.shape[1] - 1), half if sign > 0 else mirrored(half)])
        part = Part(polytope(widened(rows, _MARGIN), np.arange(len(rows)), 0), tuple(rows))
        for facet in self.boundary:
            part = part.within(facet)
        return part

    def failure(self, part: Part, law: Floats, limit: float = 1.0) -> Unwitnessed | None:
        """Where in `part` the clamped `law` may lack a witness within the distance `limit`."""
        return next((c for c in self.claims(part, law, limit) if isinstance(c, Unwitnessed)), None)

    def claims(self, whole: Part, law: Floats, limit: float = 1.0) -> Iterator[Claim | Unwitnessed]:
        """The steps of the proof for one leaf. They end with the first that fails."""
        pending = [_Task(part, affine, self.all_sides) for part, affine in clamped(whole, law)]
        for _ in range(_MOST_PARTS):
            if not pending:
                return
            step = self._attempt(task := pending.pop(), limit)
            if isinstance(step, list):
                pending += [task for task in step if len(task.part.vertices)]
                continue
            yield step
            if isinstance(step, Unwitnessed):
                return
        yield Unwitnessed(task.part.vertices[0], task.law, task.sides, is_undecided=True)

    def holds_at(self, x: Floats, law: Floats, limit: float = 1.0) -> bool:
        """Whether the clamped `law` has a witness at this one point."""
        output = np.zeros_like(law)
        output[:, -1] = np.clip(law @ np.append(x, 1), -1, 1)
        return all(self.closest(x, output, s, limit, limit)[0] >= 0 for s in self.separable_sides)

    def closest(
        self, x: Floats, law: Floats, sides: Ints, enough: float, within: float
    ) -> tuple[int, float, Floats, Floats]:
        """A region (or -1), its distance, the witness and the gradient, as `witness.closest`."""
        return closest(x, law, sides, self.scales, self._packed, enough, within)

    def distance(self, x: Floats, law: Floats, sides: Ints, region: int) -> tuple[float, Floats]:
        """The distance of x from the region, and its gradient."""
        theta, slope = np.zeros((2, len(x)))
        return distance(x, law, sides, self.scales, self._packed, region, 0.0, theta, slope), slope

    def _under(
        self, nodes: Ints, sides: Floats, laws: Floats, fork: tuple[int, Part]
    ) -> Floats | None:
        failures = (self.failure(part, laws[~link]) for link, part in _descend(nodes, sides, *fork))
        return next((failure.point for failure in failures if failure), None)

    def _attempt(self, task: _Task, limit: float) -> Claim | Unwitnessed | list[_Task]:
        """Prove it, give up on it, or cut it into smaller tasks."""
        part, law, sides = task.part, task.law, task.sides
        middle = part.middle
        side_by_side = [_Task(part, law, group) for group in self._groups(sides)]

        def uncovered_vertex(region: int) -> tuple[int, float, Floats]:
            return farthest(part.vertices, law, sides, self.scales, self._packed, region, limit)

        home = int(locate(self.regions.rows, self.regions.starts, middle[None])[0])
        if uncovered_vertex(home)[0] < 0:
            return Claim(part, law, sides, home)
        region, near, _, _ = self.closest(middle, law, sides, _CLOSE, limit)
        if region < 0:
            return side_by_side or Unwitnessed(middle, law, sides)
        if side_by_side and (near > _CLOSE or self.radii[region] < _THIN):
            return side_by_side
        vertex, far, slope = uncovered_vertex(region)
        if vertex < 0:
            return Claim(part, law, sides, region)

        # The region serves the middle but not this vertex, so cut between the two.
        row = self._facet_across(part, middle, region)
        if row is None:
            point = part.vertices[vertex]
            if self.closest(point, law, sides, limit, limit)[0] < 0:
                return side_by_side or Unwitnessed(point, law, sides)
            row = tangent(point, far, slope, max(0.9 * limit, (near + limit) / 2))
        if row is None:
            row = part.bisector()
        return [_Task(part.within(half), law, sides) for half in (-row, row)]

    def _facet_across(self, part: Part, middle: Floats, region: int) -> Floats | None:
        """A facet of the region, moved out a little, if the part reaches well beyond one."""
        rows, reach = self.regions.rows_of(region), self.scales[0]
        offsets = np.maximum(rows[:, :-1] @ middle, rows[:, -1]) + 0.05 * reach.min()
        beyond = (part.vertices @ rows[:, :-1].T).max(axis=0) - offsets
        facet = beyond.argmax() if len(rows) and beyond.max() > 0.5 * reach.max() else None
        return None if facet is None else np.append(rows[facet, :-1], offsets[facet])

    def _groups(self, sides: Ints) -> list[Ints]:
        """The sides one by one, if that proves the claim too."""
        may_separate = len(sides) > 1 and (len(self.all_sides) == 2 or not self.shared)
        return [sides[[k]] for k in range(len(sides))] if may_separate else []


def as_seen(controller: TreeController, scale: Floats, sign: int) -> tuple[Floats, Floats]:
    """The planes' sides and the scaled laws, for words taken as they are (1) or mirrored (-1)."""
    flip = np.append(np.full(len(scale), sign), 1)
    laws = geometry.real_laws(controller, scale) / controller.output_limit
    # A mirrored word q gives −T(−q).
    return geometry.plane_sides(controller, scale) * flip, sign * laws * flip


def _descend(
    nodes: Ints, sides: Floats, link: int, part: Part, levels: float = np.inf
) -> Iterator[tuple[int, Part]]:
    """The links `levels` below `link`, or the leaves above them, with their shares of `part`."""
    if not len(part.vertices):
        return
    if link < 0 or not levels:
        yield link, part
        return
    for side in range(2):
        below = part.within(sides[side, nodes[link, 0]])
        yield from _descend(nodes, sides, int(nodes[link, 1 + side]), below, levels - 1)


def clamped(whole: Part, law: Floats) -> list[tuple[Part, Floats]]:
    """The parts of `whole` on which `law`, clamped to ±1, is affine, each with that function."""
    parts = [(whole, law)]
    for j, sign in np.ndindex(len(law), 2):
        sign, length = 1 - 2 * sign, np.linalg.norm(law[j, :-1])
        split = []
        for part, affine in parts:
            values = sign * (part.vertices @ affine[j, :-1] + affine[j, -1])
            saturated = affine.copy()
            saturated[j, :-1], saturated[j, -1] = 0, sign
            if values.max(initial=0) <= 1:
                split.append((part, affine))
            elif values.min(initial=1) >= 1:
                split.append((part, saturated))
            else:
                row = np.append(sign * affine[j, :-1], 1 - sign * affine[j, -1]) / length
                split += [(part.within(row), affine), (part.within(-row), saturated)]
        parts = split
    return [(part, affine) for part, affine in parts if len(part.vertices)]


def tangent(point: Floats, far: float, slope: Floats, level: float) -> Floats | None:
    """The unit row that holds where the distance's tangent at `point` is at most `level`."""
    length = np.linalg.norm(slope)
    if not (0 < length < np.inf and np.isfinite(far)):
        return None
    return np.asarray(np.append(slope, slope @ point - (far - level)) / length)

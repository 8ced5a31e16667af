"""Splits a cell by planes until each part is simple enough to be a leaf.

Pieces are clipped as they go down, so the labels on each side of a candidate plane are counted
exactly. The plane with the least Lᵖ + Rᵖ over those counts wins. If size or latency is asked for,
small subtrees are then grown again from the runners-up, and the best one is kept.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.errors import InputError
from empc.base.progress import Progress, silent
from empc.synth import tolerances
from empc.synth.kernels.clipping import Cell, cut, heights
from empc.synth.kernels.splitting import best_splits, contact_moments
from empc.synth.kernels.threads import parallel_map
from empc.synth.problem.options import Objective
from empc.synth.tree.tree import Split, Subtree, depth, size

T = TypeVar("T")

# A small p favours few nodes, a large one a low depth; below 4 the tree degenerates into chains.
_POWER = {"balanced": 5.0, "size": 5.0, "latency": 8.0}
_RUNNERS_UP = 4
# Only subtrees up to this size are grown again.
_REGROWN_NODES = {"size": 60, "latency": 400}
# The subtrees below this level are handled in parallel.
_FORK_LEVEL = 4
# With fewer vertices, threads lose more in waiting for Python than they gain in the kernels.
_THREADED_VERTICES = 20_000
# A balanced tree is grown again where at most this share of its nodes set its depth.
_OUTLIERS = 0.005
# And where it is this many times as deep as a full tree of its size.
_DEEPEST = 1.8
# A probe follows so many cells of each level. A node, rounded, is as dear as so many vertices.
_PROBED, _NODE_WORK = 32, 1000


class TreeTooLargeError(InputError):
    """The tree passed its limit on nodes."""


class _BeatenError(Exception):
    """A subtree that is being grown again can no longer be the best."""


@dataclass(frozen=True, eq=False)
class Rules:
    """What differs between the law tree and the status tree. `stage` is the progress message."""

    stage: str
    planes: Floats
    labels: Ints  # of each region
    weights: Floats  # how much each label adds to a subtree
    sensitivity: Floats  # 1 / how far a plane may move where it touches each region
    leaf: Callable[[Cell, int], Subtree | None]  # for a cell at a level; None to split it
    last_resort: Callable[[Cell], Subtree]  # for a cell too thin to split
    sliver: float = tolerances.SLIVER  # a piece that reaches no further across a plane is dropped
    has_gaps: bool = False


def grow(root: Cell, rules: Rules, goal: Objective, max_nodes: int, progress: Progress) -> Subtree:
    """The tree over `root` that is best for `goal`. Raises `TreeTooLargeError` at `max_nodes`."""
    grower = _Grower(rules, goal, max_nodes, progress)
    forks: list[Cell] = []

    def fork(cell: Cell, level: int) -> Subtree:
        if level < _FORK_LEVEL:
            return grower.step(cell, level, fork)
        forks.append(cell)
        return ~(len(forks) - 1)  # stands in for the fork's subtree

    def graft(subtree: Subtree) -> Subtree:
        if isinstance(subtree, int):
            return subtree if subtree >= 0 else grown[~subtree]
        return replace(subtree, below=graft(subtree.below), above=graft(subtree.above))

    def each(function: Callable[[T], Subtree], jobs: Iterable[T]) -> list[Subtree]:
        is_large = len(root[0]) >= _THREADED_VERTICES
        return parallel_map(function, jobs) if is_large else list(map(function, jobs))

    def improved(ceiling: int, aim: Objective = goal) -> list[Subtree]:
        jobs = zip(forks, grown, strict=True)
        improver = replace(grower, goal=aim, takes_first_fit=goal == "balanced")
        return each(lambda job: improver.improve(*job, _FORK_LEVEL, ceiling), jobs)

    top = fork(root, 0)
    grown = each(lambda cell: grower.counted(cell, _FORK_LEVEL), forks)
    if goal == "balanced":
        whole = graft(top)
        ceiling = depth(whole)
        while ceiling and _overshoot(whole, ceiling - 1) <= _OUTLIERS * size(whole):
            ceiling -= 1
        if size(whole) > _REGROWN_NODES["latency"]:  # ties can leave a long chain
            ceiling = min(ceiling, int(_DEEPEST * np.log2(size(whole))))
        grown = improved(ceiling, "latency")
    if goal == "size":
        grown = improved(depth(graft(top)))
    while goal == "latency":
        before = graft(top)
        grown = improved(depth(before) - 1)
        # Fewer nodes beyond the ceiling can mean a deeper tree, and the next round would undo that.
        if depth(after := graft(top)) >= depth(before):
            return min(after, before, key=depth)
    return graft(top)


def probe(root: Cell, rules: Rules, most: float) -> float:
    """An estimate of a greedy tree's work, from a few cells of each level.

    The work is the number of vertices in all its cells, and some for each node. Cells are drawn in
    proportion to their work, and each stands for as many as its chance is small. So the estimate
    takes a small part of the tree's time. It stops once the work has passed `most`.
    """
    grower, rng = _Grower(rules, "balanced", 0, silent), np.random.default_rng(0)

    def halves(cell: Cell) -> list[Cell]:
        found: list[Cell] = []

        def note(half: Cell, _: int) -> Subtree:
            found.append(half)
            return 0

        grower.step(cell, level, note)
        return found

    cells, weights, work, level = [root], np.ones(1), 0.0, 0
    while cells:
        works = weights * [len(cell[0]) + _NODE_WORK for cell in cells]
        if (work := work + works.sum()) > most:
            break
        if len(cells) > _PROBED:
            shares = _PROBED * works / works.sum()
            draws = np.diff(np.floor(np.append(0, shares.cumsum()) + rng.random()))
            cells = [cell for cell, drawn in zip(cells, draws, strict=True) if drawn]
            weights = (weights * draws / shares)[draws > 0]
        children = parallel_map(halves, cells)
        cells, weights = list(chain(*children)), np.repeat(weights, list(map(len, children)))
        level += 1
    return work


@dataclass(eq=False)
class _Grower:
    rules: Rules
    goal: Objective
    max_nodes: int
    progress: Progress
    takes_first_fit: bool = False  # of the rivals, the first that stays under the ceiling
    leaves: int = 0

    def counted(self, cell: Cell, level: int) -> Subtree:
        """`greedy`, with progress and the limit on nodes."""
        subtree = self.step(cell, level, self.counted)
        self.leaves += isinstance(subtree, int)
        if self.leaves % 64 == 0:
            self.progress(self.rules.stage, self.leaves, None)
        if self.leaves > self.max_nodes:
            raise TreeTooLargeError(
                f"the search tree has more than {self.max_nodes:,} nodes",
                "Raise precision.tolerance; use fewer free moves; or raise this limit.",
                key="limits.nodes",
            )
        return subtree

    def step(self, cell: Cell, level: int, descend: Callable[[Cell, int], Subtree]) -> Subtree:
        leaf = self.rules.leaf(cell, level)
        if leaf is not None:
            return leaf
        planes = self._best_planes(cell, 1)
        return (
            self._split(cell, level, planes[0], descend) if planes else self.rules.last_resort(cell)
        )

    def improve(self, cell: Cell, subtree: Subtree, level: int, ceiling: int) -> Subtree:
        """A subtree that stays under the depth `ceiling` if it can, and then has few nodes."""
        room = ceiling - level
        if isinstance(subtree, int) or self._is_settled(subtree, room):
            return subtree
        if size(subtree) <= _REGROWN_NODES[self.goal]:
            others = [p for p in self._best_planes(cell, 1 + _RUNNERS_UP) if p != subtree.plane]
            for plane in others:
                subtree = self._rival(cell, level, plane, subtree, ceiling)
                if self.takes_first_fit and subtree.depth <= room:
                    return subtree
        height, children = heights(cell[0], self.rules.planes[subtree.plane]), []
        for sign, child in ((-1.0, subtree.below), (1.0, subtree.above)):
            if not self._is_settled(child, room - 1):
                half = self._half(cell, height, sign, subtree.plane)
                child = self.improve(half, child, level + 1, ceiling)
            children.append(child)
        return Split(subtree.plane, children[0], children[1], subtree.moments)

    def _is_settled(self, subtree: Subtree, room: int) -> bool:
        return isinstance(subtree, int) or (self.goal == "latency" and subtree.depth <= room)

    def _rival(self, cell: Cell, level: int, plane: int, best: Split, ceiling: int) -> Split:
        """The greedy subtree from `plane` if it beats `best`. It is given up once it cannot."""
        to_beat = _overshoot(best, ceiling - level), best.size
        beyond, nodes = int(level >= ceiling), 1

        def descend(cell: Cell, level: int) -> Subtree:
            nonlocal beyond, nodes
            leaf = self.rules.leaf(cell, level)
            if leaf is not None:
                return leaf
            if not (planes := self._best_planes(cell, 1)):
                return self.rules.last_resort(cell)
            beyond, nodes = beyond + (level >= ceiling), nodes + 1
            if (beyond, nodes) >= to_beat:
                raise _BeatenError
            return self._split(cell, level, planes[0], descend)

        try:
            rival = self._split(cell, level, plane, descend)
        except _BeatenError:
            return best
        return rival if (_overshoot(rival, ceiling - level), rival.size) < to_beat else best

    def _best_planes(self, cell: Cell, count: int) -> list[int]:
        rules, power = self.rules, _POWER[self.goal]
        candidates = cell, rules.labels, rules.weights, rules.planes
        return list(best_splits(*candidates, power, count, rules.sliver, rules.has_gaps))

    def _split(
        self, cell: Cell, level: int, plane: int, descend: Callable[[Cell, int], Subtree]
    ) -> Split:
        height = heights(cell[0], self.rules.planes[plane])
        below, above = (descend(self._half(cell, height, s, plane), level + 1) for s in (-1.0, 1.0))
        return Split(
            int(plane), below, above, contact_moments(cell, height, self.rules.sensitivity)
        )

    def _half(self, cell: Cell, height: Floats, sign: float, plane: int) -> Cell:
        return cut(cell, height, sign, plane, self.rules.sliver)


def _overshoot(subtree: Subtree, room: int) -> int:
    """The number of nodes beyond `room` levels."""
    if isinstance(subtree, int) or depth(subtree) <= room:
        return 0
    return (room <= 0) + _overshoot(subtree.below, room - 1) + _overshoot(subtree.above, room - 1)

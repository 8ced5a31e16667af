"""Splits a cell by planes until each part is simple enough to be a leaf.

Pieces are clipped as they go down, so the labels on each side of a candidate plane are counted
exactly. The plane with the least Lᵖ + Rᵖ over those counts wins: a small p favours few nodes, a
large one a low depth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from empc.synth import tolerances
from empc.synth.arrays import Floats, Ints
from empc.synth.errors import InputError
from empc.synth.kernels.clipping import Cell, cut, heights
from empc.synth.kernels.jit import parallel_map
from empc.synth.kernels.splitting import best_split, contact_moments
from empc.synth.progress import Progress
from empc.synth.tree.tree import Branches, Subtree

_POWER = 5.0
# The subtrees below this level grow in parallel.
_FORK_DEPTH = 4

Moments = dict[int, Floats]


@dataclass(frozen=True, eq=False)
class Rules:
    stage: str
    planes: Floats
    labels: Ints  # of each region
    weights: Floats  # how much each label adds to a subtree
    sensitivity: Floats  # 1 / how far a plane may move where it touches each region
    leaf: Callable[[Cell, int], Subtree | None]  # for a cell at a depth; None to split it
    last_resort: Callable[[Cell], Subtree]  # for a cell too thin to split


def grow(root: Cell, rules: Rules, max_nodes: int, progress: Progress) -> Branches:
    splits = count(1)

    def branch(
        cell: Cell, depth: int, moments: Moments, descend: Callable[[Cell, int, Moments], Subtree]
    ) -> Subtree:
        leaf = rules.leaf(cell, depth)
        if leaf is not None:
            return leaf
        plane = best_split(cell, rules.labels, rules.weights, rules.planes, _POWER)
        if plane < 0:
            return rules.last_resort(cell)
        _count_split(next(splits), max_nodes, rules.stage, progress)
        height = heights(cell[0], rules.planes[plane])
        moments[plane] = moments.get(plane, 0) + contact_moments(cell, height, rules.sensitivity)
        below, above = (
            descend(cut(cell, height, sign, plane, tolerances.SLIVER), depth + 1, moments)
            for sign in (-1.0, 1.0)
        )
        return plane, below, above

    def whole(cell: Cell, depth: int, moments: Moments) -> Subtree:
        return branch(cell, depth, moments, whole)

    forks: list[tuple[Cell, int, Moments]] = []

    def top(cell: Cell, depth: int, moments: Moments) -> Subtree:
        if depth < _FORK_DEPTH:
            return branch(cell, depth, moments, top)
        forks.append((cell, depth, {}))
        return ~(len(forks) - 1)  # stands in for the fork's subtree

    def graft(subtree: Subtree) -> Subtree:
        if isinstance(subtree, int):
            return subtree if subtree >= 0 else grown[~subtree]
        return subtree[0], graft(subtree[1]), graft(subtree[2])

    moments: Moments = {}
    crown = top(root, 0, moments)
    grown = parallel_map(lambda fork: whole(*fork), forks)
    for _, _, more in forks:
        for plane, moment in more.items():
            moments[plane] = moments.get(plane, 0) + moment
    return Branches(graft(crown), rules.planes, moments)


def _count_split(nodes: int, max_nodes: int, stage: str, progress: Progress) -> None:
    if nodes % 64 == 1:
        progress(stage, nodes, None)
    if nodes > max_nodes:
        raise InputError(
            f"the search tree has more than {max_nodes:,} nodes",
            "Raise precision.tolerance, shorten the control horizon, or raise this limit.",
            key="limits.nodes",
        )

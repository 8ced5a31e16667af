"""Grows the trees above the max–min expressions: the costliest leaf is split, while memory lasts.

A leaf's entries are slow to find and vary severalfold from their estimate. So the first splits go
by estimates, and the last by the real expressions, which is what sets the worst case.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count

from empc.base.arrays import Ints
from empc.base.progress import Progress
from empc.synth.fixed.max_min import complement
from empc.synth.kernels.threads import chunks, parallel_map
from empc.synth.max_min.branches import Branch
from empc.synth.max_min.expression import Terms

_BY_ESTIMATES = 0.4  # of the budget
_QUICK_TO_FIND = 40  # an expression estimated at no more entries
_FEW_ENTRIES = 8  # such a leaf is quicker than a node
# A split should save this share of a branch's entries. Where many regions meet, the savings come
# only after a few splits, so this many in a row may fall short.
_LEAST_SAVING, _PATIENCE = 0.02, 4


@dataclass(eq=False)
class Node:
    """A leaf has a `branch` and later its `terms`; any other node has a `plane` and `children`."""

    function: int
    branch: Branch | None
    stalls: int = 0  # the splits just above it that saved too little
    plane: Ints = field(init=False)
    children: tuple["Node", ...] = ()
    terms: Terms = field(default_factory=list)

    @property
    def estimate(self) -> float:
        assert self.branch
        return self.branch.cost

    @property
    def entries(self) -> float:
        return sum(map(len, self.terms)) or self.estimate

    @property
    def is_long(self) -> bool:
        """Regions that only touch the branch add entries too, but no plane is chosen for them."""
        return self.estimate > 1 and self.entries > (_FEW_ENTRIES if self.terms else _QUICK_TO_FIND)

    def finish(self) -> None:
        assert self.branch
        self.terms = self.branch.terms()


def grow(
    roots: list[Branch], budget: float, node_cost: float, kib: float, progress: Progress
) -> list[Node]:
    """A tree for each root. `budget` is the memory for all their nodes and entries, and `node_cost`
    that of a node, both counted in entries. `kib` is the size to announce."""
    trees = [Node(function, root) for function, root in enumerate(roots)]
    label = f"growing the trees, for about {kib:,.0f} KiB"
    leaves = _split_costliest(trees, _BY_ESTIMATES * budget, node_cost, label, progress)
    leaves.sort(key=lambda leaf: -leaf.entries)
    for part in chunks(len(leaves), 8):
        progress("finding the max–min expressions", part.start, len(leaves))
        parallel_map(Node.finish, leaves[part])
    budget -= node_cost * (len(leaves) - len(trees))
    _split_costliest(leaves, budget, node_cost, "splitting the longest expressions", progress)
    return trees


def _split_costliest(
    leaves: list[Node], budget: float, node_cost: float, label: str, progress: Progress
) -> list[Node]:
    """The leaves that result. Those of a leaf with terms have terms too."""
    order, settled, done = count(), set[int](), list[Node]()
    heap = sorted((-leaf.entries, next(order), leaf) for leaf in leaves)
    first = spent = sum(leaf.entries for leaf in leaves)
    while heap and spent + node_cost < budget:
        progress(label, spent - first, budget - first)
        batch = [heapq.heappop(heap)[2] for _ in range(min(2 + len(heap) // 8, 8, len(heap)))]
        due = [n for n in batch if n.function not in settled and n.is_long]
        for node, (plane, halves) in zip(due, parallel_map(_split, due), strict=True):
            more = node_cost + sum(half.entries for half in halves) - node.entries
            if max(half.stalls for half in halves) > _PATIENCE or spent + more > budget:
                settled.add(node.function)  # its worst case stays this leaf's
                continue
            spent, node.plane, node.children, node.branch = spent + more, plane, halves, None
            for half in halves:
                heapq.heappush(heap, (-half.entries, next(order), half))
        done += [node for node in batch if node.branch]
    return done + [leaf for *_, leaf in heap]


def _split(node: Node) -> tuple[Ints, tuple[Node, ...]]:
    """A plane, and the leaves below and above it."""
    assert node.branch
    plane = node.branch.best_plane()
    halves = tuple(Node(node.function, node.branch.within(r)) for r in (complement(plane), plane))
    for half in halves:
        if half.estimate > node.estimate * (1 - _LEAST_SAVING):
            half.stalls = node.stalls + 1
        if node.terms:
            half.finish()
    return plane, halves

"""Lets one subtree of the law tree serve several cells.

A plane cuts many regions, so cells in different branches hold the same few laws. The nodes are
visited largest first. Where another node gives a fitting law all over a node's cells, the links to
the node go there instead, and its cells with them. No path gets longer than the longest was.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from empc.base.arrays import Floats
from empc.synth.kernels.clipping import Cell, cut, heights
from empc.synth.kernels.splitting import law_errors
from empc.synth.tree.cells import joined
from empc.synth.tree.tree import Tree, parents_first

_TRIES = 24  # other nodes for each node
# Rounding opens a cell that only touches a piece. With an overlap, that piece counts beforehand.
_OVERLAP = 3e-8
_FACES = 2**29  # the faces that the trees' planes make are named from here on


@dataclass(frozen=True, eq=False)
class Optimum:
    """What a law tree must follow. The `cells` together hold all pieces."""

    cells: list[Cell]
    laws: Floats
    errors: Floats  # of each piece's law
    sliver: float
    overlap: float = 0.0  # how far each half reaches beyond its plane

    def halves(self, cell: Cell, planes: Floats, plane: int) -> Iterator[Cell]:
        """The parts below and above a plane."""
        height = heights(cell[0], planes[plane])
        for sign in (-1.0, 1.0):
            yield cut(cell, height + sign * self.overlap, sign, _FACES + plane, self.sliver)

    def misses(self, cell: Cell, law: Floats, enough: float) -> Floats:
        """The error of `law` on each piece, up to the first where it exceeds `enough`."""
        return law_errors(cell, self.laws, self.errors, law, enough)


def with_shared_subtrees(tree: Tree, optimum: Optimum, budget: float) -> Tree:
    """A tree with fewer nodes, whose laws stay within `budget` of the `optimum`."""
    if tree.law_root < 0:
        return tree
    graph = _Graph(tree, replace(optimum, overlap=_OVERLAP), budget)
    for node in graph.order:
        graph.visit(node)
    return pruned(replace(tree, nodes=np.array(graph.nodes)))


def pruned(tree: Tree) -> Tree:
    """Only the nodes, planes and laws that are reached, and equal nodes once."""
    nodes: dict[tuple[int, int, int], int] = {}
    planes: dict[int, int] = {}
    laws: dict[int, int] = {}
    known: dict[int, int] = {}

    def link(old: int, of_laws: bool) -> int:
        if old < 0:
            return ~laws.setdefault(~old, len(laws)) if of_laws else old
        if old not in known:
            plane, *children = tree.nodes[old].tolist()
            below, above = (link(child, of_laws) for child in children)
            if below != above:
                key = planes.setdefault(plane, len(planes)), below, above
                below = nodes.setdefault(key, len(nodes))
            known[old] = below
        return known[old]

    roots = np.array([link(tree.status_root, False), link(tree.law_root, True)])
    table, kept, used = parents_first(list(nodes), roots), list(planes), list(laws)
    return Tree(
        mirror_axis=tree.mirror_axis,
        law_root=int(roots[1]),
        status_root=int(roots[0]),
        nodes=table,
        planes=tree.planes[kept],
        plane_moments=tree.plane_moments[kept],
        laws=tree.laws[used],
        law_centres=tree.law_centres[used],
    )


class _Graph:
    """The law tree while its links change. A node collects its cells until it is visited."""

    def __init__(self, tree: Tree, optimum: Optimum, budget: float) -> None:
        self.nodes: list[list[int]] = tree.nodes.tolist()
        self._tree, self._optimum, self._budget = tree, optimum, budget
        self._parents: dict[int, set[int]] = defaultdict(set)
        self._levels = {tree.law_root: 0}  # at least the longest way from the root
        for node, (_, *children) in enumerate(self.nodes):
            for child in children if node in self._levels else ():
                self._parents[child].add(node)
                self._levels[child] = max(self._levels.get(child, 0), self._levels[node] + 1)
        self._most_levels = max(self._levels.values())
        # Below each link: a bit for each law, the longest path, and the number of paths.
        self._under = {link: (1 << ~link, 0, 1) for link in self._levels if link < 0}
        inner = sorted(link for link in self._levels if link >= 0)
        for node in reversed(inner):
            self._under[node] = self._from_children(node)
        self.order = sorted(inner, key=lambda node: -self._under[node][2])
        self._waiting: dict[int, list[list[Cell]]] = {
            node: [[] for _ in optimum.cells] for node in inner
        }
        self._waiting[tree.law_root] = [[cell] for cell in optimum.cells]

    def visit(self, node: int) -> None:
        cells = {k: joined(parts) for k, parts in enumerate(self._waiting.pop(node)) if parts}
        target = node
        if self._parents[node]:
            serving = (
                n for n in self._rivals(node) if all(self._serves(n, c) for c in cells.values())
            )
            target = next(serving, node)
        if target != node:
            self._redirect(node, target)
        if not self._parents[node] and node != self._tree.law_root:
            for child in self.nodes[node][1:]:
                self._parents[child].discard(node)
        for kind, cell in cells.items():
            self._hand_down(target, kind, cell)

    def _rivals(self, node: int) -> list[int]:
        """The smallest other nodes that have all of its laws, and that do not lead to it."""
        laws, room = self._under[node][0], self._most_levels - self._levels[node]
        excluded, found = self._ancestors(node), []
        for other in self._ancestors(~((laws & -laws).bit_length() - 1)) - excluded:
            has, depth, paths = self._under[other]
            if has & laws == laws and depth <= room:
                found.append((paths, other))
        return [other for _, other in sorted(found)[:_TRIES]]

    def _ancestors(self, link: int) -> set[int]:
        found, pending = {link}, [link]
        while pending:
            new = self._parents[pending.pop()] - found
            found |= new
            pending += new
        return found

    def _serves(self, link: int, cell: Cell) -> bool:
        if not len(cell[4]):
            return True
        if link < 0:
            errors = self._optimum.misses(cell, self._tree.laws[~link], self._budget)
            return bool(errors.max() <= self._budget)
        plane, *children = self.nodes[link]
        halves = self._optimum.halves(cell, self._tree.planes, plane)
        return all(map(self._serves, children, halves))

    def _hand_down(self, link: int, kind: int, cell: Cell) -> None:
        if link in self._waiting and len(cell[4]):
            self._waiting[link][kind].append(cell)
        elif link >= 0 and len(cell[4]):
            plane, *children = self.nodes[link]
            halves = self._optimum.halves(cell, self._tree.planes, plane)
            for child, half in zip(children, halves, strict=True):
                self._hand_down(child, kind, half)

    def _redirect(self, node: int, target: int) -> None:
        parents, self._parents[node] = self._parents[node], set()
        self._parents[target] |= parents
        for parent in parents:
            plane, *children = self.nodes[parent]
            self.nodes[parent] = [plane, *(target if link == node else link for link in children)]
        self._lower(target, self._levels[node])
        while parents:
            parent = parents.pop()
            if (under := self._from_children(parent)) != self._under[parent]:
                self._under[parent] = under
                parents |= self._parents[parent]

    def _lower(self, link: int, level: int) -> None:
        if link >= 0 and level > self._levels[link]:
            self._levels[link] = level
            for child in self.nodes[link][1:]:
                self._lower(child, level + 1)

    def _from_children(self, node: int) -> tuple[int, int, int]:
        below, above = (self._under[child] for child in self.nodes[node][1:])
        return below[0] | above[0], 1 + max(below[1], above[1]), below[2] + above[2]

"""The law as a binary search tree (Tøndel, Johansen and Bemporad 2003), in integers.

A *plane* (c, d) sends the words q *above* when c·q + d ≥ 0, and *below* otherwise. A *node* is
(plane, link below, link above). A *link* k ≥ 0 is node k; a negative link is a leaf of value ~k.
Two trees share the node and plane tables: a leaf of the law tree holds a law's index, a leaf of the
status tree a `Status`. Equal subtrees are stored once, so a *leaf* means a path from the root;
leaves are numbered from 0, below before above. A node's links point to higher node numbers.

The law, for saturated words:

1. If there is a `mirror_axis` and that word is negative, all words are negated.
2. Both trees are walked.
3. Output j is (c·q + d) >> shift, with the law's row j and shift j, clamped to ±`output_limit`.
   The shift is arithmetic; d includes the half that makes it round to nearest.
4. If step 1 negated the words, the outputs are negated.

All sums are exact in `accumulator_bits`, which is at most 63.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from empc.base.arrays import Bools, Ints
from empc.synth.fixed.controller import FixedController, LawSize, packed_bits
from empc.synth.fixed.pages import PAGE_ROWS, SortedNodes, paged_bits
from empc.synth.fixed.words import signed_bits
from empc.synth.kernels.evaluate import apply_laws, descend

_PAGED_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Leaf:
    """`cell` has one row (c, d) per ancestor: the leaf holds the words with c·q + d ≥ 0 for all."""

    value: int
    cell: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class TreeController(FixedController):
    """A controller with one affine law in each leaf."""

    mirror_axis: int | None
    law_root: int  # a link
    status_root: int  # a link
    nodes: Ints  # (nodes, 3); may be empty
    planes: Ints  # (planes, parameters + 1); may be empty
    laws: Ints  # (laws, outputs, parameters + 1)
    shifts: Ints  # (laws, outputs), each 0 to 62

    def evaluate_law(self, words: Ints) -> tuple[Ints, Ints]:
        words, mirrored = self.mirror(words)
        law = self._descend(self.law_root, words)[:, 0].copy()
        outputs = apply_laws(self.laws, self.shifts, self.output_limit, law, words)
        status = self._descend(self.status_root, words)[:, 0]
        return np.where(mirrored[:, None], -outputs, outputs), status

    def mirror(self, lanes: Ints) -> tuple[Ints, Bools]:
        """The words that the trees see, and which rows were negated."""
        words, mirrored = self.saturate(lanes), np.zeros(len(lanes), np.bool_)
        if self.mirror_axis is not None:
            mirrored = words[:, self.mirror_axis] < 0
        words[mirrored] *= -1
        return np.ascontiguousarray(words), mirrored

    def leaf_numbers(self, root: int, lanes: Ints) -> Ints:
        """The leaf of the tree at `root` that each sample reaches."""
        return self._descend(root, self.mirror(lanes)[0])[:, 1]

    def leaves(self, root: int) -> Iterator[Leaf]:
        """The leaves in order of their numbers. The cells are over the words after mirroring."""
        pending = [(root, np.empty((0, len(self.parameters) + 1), np.int64))]
        while pending:
            link, cell = pending.pop()
            if link < 0:
                yield Leaf(~link, cell)
                continue
            plane, below, above = map(int, self.nodes[link])
            complement = -self.planes[plane]
            complement[-1] -= 1
            pending.append((above, np.vstack([cell, self.planes[plane]])))
            pending.append((below, np.vstack([cell, complement])))

    def links_under(self, root: int) -> set[int]:
        """`root`, and every node and leaf that can be reached from it."""
        reached = {root}
        for node, (_, *links) in enumerate(self.nodes.tolist()):
            if node in reached:
                reached.update(links)
        return reached

    def leaf_count(self, root: int) -> int:
        return 1 if root < 0 else int(self._subtrees[root, 0])

    def depth(self, root: int) -> int:
        """The most planes tested on the way from `root` to a leaf."""
        return 0 if root < 0 else int(self._subtrees[root, 1])

    @property
    def max_depth(self) -> int:
        return max(self.depth(self.law_root), self.depth(self.status_root))

    @property
    def plane_bits(self) -> int:
        return signed_bits(self.planes[:, :-1])

    @property
    def law_bits(self) -> int:
        return signed_bits(self.laws[..., :-1])

    @cached_property
    def accumulator_bits(self) -> int:
        return self.sum_bits(np.vstack([self.planes, *self.laws]))

    @property
    def size(self) -> LawSize:
        return LawSize(
            len(self.nodes), self.max_depth, len(self.laws), self.plane_bits, self.law_bits
        )

    @property
    def law_tables(self) -> Sequence[Ints]:
        axis = -1 if self.mirror_axis is None else self.mirror_axis
        header = [self.input_bits, self.output_bits, axis, self.law_root, self.status_root]
        return np.array(header), self.nodes, self.planes, self.laws, self.shifts

    @cached_property
    def law_memory_bits(self) -> int:
        return self._paged_bits(self.paged) if self.paged else self._unpaged_bits

    @cached_property
    def paged(self) -> SortedNodes | None:
        """The nodes for a layout in `pages`, if that saves enough to pay for its logic."""
        if len(self.nodes) <= PAGE_ROWS or len(np.unique(self.nodes[:, 0])) < len(self.planes):
            return None
        roots = np.array([self.law_root, self.status_root])
        nodes = SortedNodes.of(self.nodes, roots, len(self.outputs))
        return nodes if self._paged_bits(nodes) <= _PAGED_SHARE * self._unpaged_bits else None

    def _paged_bits(self, nodes: SortedNodes) -> int:
        law_rows = np.dstack([self.laws, self.shifts]).reshape(self.shifts.size, -1)
        return paged_bits(nodes, self.planes, law_rows)

    @property
    def _unpaged_bits(self) -> int:
        nodes = self.nodes
        return packed_bits([nodes[:, 1:], self.planes, self.laws], [nodes[:, 0], self.shifts])

    @cached_property
    def leaves_below(self) -> Ints:
        """For each node, the number of leaves under its lower link."""
        return np.array([self.leaf_count(link) for link in self.nodes[:, 1]], np.int64)

    @cached_property
    def _subtrees(self) -> Ints:
        """Each node's (leaf count, depth)."""
        sizes = [(0, 0)] * len(self.nodes)
        for node, (_, *links) in reversed(list(enumerate(self.nodes.tolist()))):
            below, above = (sizes[link] if link >= 0 else (1, 0) for link in links)
            sizes[node] = below[0] + above[0], 1 + max(below[1], above[1])
        return np.array(sizes, np.int64).reshape(-1, 2)

    def _descend(self, root: int, words: Ints) -> Ints:
        return descend(self.nodes, self.planes, self.leaves_below, root, words)

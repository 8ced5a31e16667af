"""The compact core's three ways to store and evaluate rows.

A *pointer* is a link, with whatever else the fetch of its row needs in the bits above. A leaf's
value is stored times the number of outputs, so that a law leaf numbers the law's first row without
a multiplier. A subtree may belong to both trees, so status leaves are scaled as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np
from amaranth import Cat, Const, Mux, Signal, Value, signed

from empc.base.arrays import Ints
from empc.hdl.parts.groups import all_groups
from empc.hdl.parts.pace import Pace
from empc.hdl.parts.products import Arithmetic, balanced_sum
from empc.hdl.parts.tables import Rom, law_table, rom_size
from empc.synth.fixed.pages import PAGE_ROWS, RUN, SortedNodes, pages_of
from empc.synth.fixed.tree import TreeController
from empc.synth.fixed.words import signed_bits

_ROW_BITS, _RUN_BITS = (PAGE_ROWS - 1).bit_length(), (RUN - 1).bit_length()


@dataclass(frozen=True, eq=False)
class Evaluated:
    """What the add stage knows of the row at a pointer: of a node, or else of a law."""

    below: list[Value]
    exits: list[Value]  # pointers
    law_total: Value
    law_shift: Value


class SharedRows:
    """One level per step. Each plane is stored once, and the law uses the planes' multipliers.

    A pointer carries its node's plane number, read while the parent's products were formed.
    """

    def __init__(self, controller: TreeController) -> None:
        self._planes, self._laws = controller.planes, _law_rows(controller)
        self._nodes, roots = _scaled_trees(controller)
        self.link_bits = _link_bits(self._nodes[:, 1:], roots, self._laws)
        self.pointer_bits = self.link_bits + max(len(self._planes) - 1, 1).bit_length()
        self.roots = [
            Cat(Const(root, self.link_bits), Const(int(self._nodes[root, 0]) if root >= 0 else 0))
            for root in roots.tolist()
        ]
        self.law_links = _law_links(controller, self.link_bits)
        self.sums = [np.vstack([self._planes, self._laws[:, :-1]])]
        tables = {"planes": self._planes, "laws": self._laws, "links": self._nodes[:, 1:]}
        self.memories = [rom_size(table, name=name) for name, table in tables.items()]
        self.memories.append(rom_size(self._nodes[:, :1], read_ports=2))

    def evaluate(
        self, pace: Pace, arithmetic: Arithmetic, pointer: Value, words: Sequence[Value]
    ) -> Evaluated:
        link, plane = pointer[: self.link_bits].as_signed(), pointer[self.link_bits :]
        plane_row = Rom(pace, "planes", self._planes).read(plane)
        *law_row, shift = Rom(pace, "laws", self._laws).read(~link)
        children = Rom(pace, "links", self._nodes[:, 1:]).read(link)
        node_planes = Rom(pace, "node_planes", self._nodes[:, :1])
        exits = [
            Cat(pace.delayed(child, "exit", link.shape()), node_planes.read(child)[0])
            for child in children
        ]
        is_law = pace.delayed(link[-1], "is_law")
        row = [Mux(is_law, *pair) for pair in zip(law_row, plane_row, strict=True)]
        total = arithmetic.multiply_add(pace, self.sums[0], row, words)
        return Evaluated([total[-1]], exits, total, pace.delayed(shift, "shift"))


class PagedRows:
    """As `SharedRows`, with the tables in pages. A pointer has its plane's row and page."""

    def __init__(self, controller: TreeController, nodes: SortedNodes) -> None:
        planes, laws = controller.planes, _law_rows(controller)
        self._nodes = nodes
        self._pages = {"planes": pages_of(planes), "laws": pages_of(laws)}
        self.link_bits = max(nodes.code_bits + 1, _link_bits(nodes.nodes[:, 1:], nodes.roots, laws))
        self.pointer_bits = self.link_bits + max((len(planes) - 1).bit_length(), _ROW_BITS)
        self.roots = [
            Cat(Const(root, self.link_bits), Const(int(nodes.nodes[root, 0]) if root >= 0 else 0))
            for root in nodes.roots.tolist()
        ]
        self.law_links = _law_links(controller, self.link_bits)
        self.sums = [np.vstack([planes, laws[:, :-1]])]
        self.memories = [rom_size(nodes.links, name="links"), rom_size(nodes.index, read_ports=2)]
        for name, pages in self._pages.items():
            self.memories += [rom_size(p.stored, name=f"{name}{k}") for k, p in enumerate(pages)]

    def evaluate(
        self, pace: Pace, arithmetic: Arithmetic, pointer: Value, words: Sequence[Value]
    ) -> Evaluated:
        link, plane = pointer[: self.link_bits].as_signed(), pointer[self.link_bits :]
        plane_row = self._read(pace, "planes", plane, ~link[-1])
        *law_row, shift = self._read(pace, "laws", ~link[:-1], link[-1])
        index = Rom(pace, "plane_index", self._nodes.index)
        codes = Rom(pace, "links", self._nodes.links).read(link)
        exits = [self._pointer(pace, index, code) for code in codes]
        row = [law | plane for law, plane in zip(law_row, plane_row, strict=True)]
        total = arithmetic.multiply_add(pace, self.sums[0], row, words)
        return Evaluated([total[-1]], exits, total, pace.delayed(shift, "shift"))

    def _read(self, pace: Pace, name: str, address: Value, is_wanted: Value) -> list[Value]:
        """A beat later the row at `address`, or zeros unless it `is_wanted`."""
        rows = []
        for k, page in enumerate(self._pages[name]):
            is_elsewhere = (address[_ROW_BITS:] ^ k).any()  # Yosys's `== 0` fails Verilator's lint
            chosen = pace.delayed(is_wanted & ~is_elsewhere, f"in_{name}{k}")
            entries = zip(
                Rom(pace, f"{name}{k}", page.stored).read(address), page.zeros, strict=True
            )
            rows.append([Mux(chosen, entry, 0).shift_left(int(zeros)) for entry, zeros in entries])
        return [reduce(or_, column) for column in zip(*rows, strict=True)]

    def _pointer(self, pace: Pace, index: Rom, code: Value) -> Value:
        """A beat later the pointer for a stored link."""
        is_leaf = code >= len(self._nodes.nodes)
        link = Cat(code, is_leaf.replicate(self.link_bits - len(code)))
        page: Value = Const(0)
        for number, start in enumerate(self._nodes.page_starts, 1):
            page = Mux(code >= start, number, page)
        first, steps = index.read(code[_RUN_BITS:])
        before = pace.delayed(Cat(code[:_RUN_BITS] > k for k in range(RUN - 1)), "nodes_before")
        row = Signal(_ROW_BITS, name="plane_row")
        pace.m.d.comb += row.eq(balanced_sum([first, balanced_sum(list(steps & before))]))
        return Cat(pace.delayed(link, "exit"), row, pace.delayed(page, "page"))


class GroupedRows:
    """Several levels per step. Every plane of a group has its own multipliers, and so has the law.

    A pointer is a bare link.
    """

    def __init__(self, controller: TreeController, levels: int) -> None:
        self._laws = _law_rows(controller)
        nodes, roots = _scaled_trees(controller)
        self._groups, roots = all_groups(nodes, controller.planes, roots, levels)
        self.link_bits = self.pointer_bits = _link_bits(self._groups.exits, roots, self._laws)
        self.roots = [Const(root, self.link_bits) for root in roots.tolist()]
        self.law_links = _law_links(controller, self.link_bits)
        self.sums = [*self._groups.places, self._laws[:, :-1]]
        self.memories = [rom_size(self._groups.table), rom_size(self._laws)]

    def evaluate(
        self, pace: Pace, arithmetic: Arithmetic, pointer: Value, words: Sequence[Value]
    ) -> Evaluated:
        below, links = self._groups.test(pace, arithmetic, "groups", pointer, words)
        exits = [Signal(signed(self.link_bits), name="exit_link") for _ in links]
        pace.m.d.comb += [wide.eq(link) for wide, link in zip(exits, links, strict=True)]
        *law_row, shift = Rom(pace, "laws", self._laws).read(~pointer.as_signed())
        total = arithmetic.multiply_add(pace, self.sums[-1], law_row, words)
        return Evaluated(below, exits, total, pace.delayed(shift, "shift"))


def compact_rows(controller: TreeController, levels: int) -> SharedRows | PagedRows | GroupedRows:
    if (levels := min(levels, controller.max_depth)) > 1:
        return GroupedRows(controller, levels)
    return PagedRows(controller, controller.paged) if controller.paged else SharedRows(controller)


def _law_rows(controller: TreeController) -> Ints:
    return law_table(controller).reshape(-1, len(controller.parameters) + 2)


def _law_links(controller: TreeController, bits: int) -> list[Const]:
    """The pointer to each law's first row."""
    firsts = range(0, len(_law_rows(controller)), len(controller.outputs))
    return [Const(~first % 2**bits, bits) for first in firsts]


def _scaled_trees(controller: TreeController) -> tuple[Ints, Ints]:
    """The nodes, and the roots of the law tree and the status tree."""

    def scaled(links: Ints) -> Ints:
        return np.where(links < 0, ~(~links * len(controller.outputs)), links)

    nodes = np.hstack([controller.nodes[:, :1], scaled(controller.nodes[:, 1:])])
    return nodes, scaled(np.array([controller.law_root, controller.status_root]))


def _link_bits(links: Ints, roots: Ints, law_rows: Ints) -> int:
    return signed_bits(np.append(links, [*roots, -len(law_rows)]))

"""A tree's tables in *pages*: a layout for gateware that holds the same numbers in fewer bits.

- The planes and the law rows are cut into pages of `PAGE_ROWS`. In each page a column is as wide as
  its largest entry, less the low bits that are zero throughout. That pays if the coarse rows come
  first, as `rounding.coarse` leaves them.
- The nodes are sorted by plane, so the next node's plane is the same or the next one. A row of the
  *index* serves `RUN` nodes: it has the first one's row in its page, and a bit for each of the
  others that says whether it steps on.
- A link is stored modulo the least power of two that keeps nodes and leaves apart. A leaf's value
  is stored times the number of outputs.
"""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Ints
from empc.synth.fixed.words import signed_bits

PAGE_ROWS, RUN = 256, 8  # a page is as deep as the smallest RAM block of any chip


@dataclass(frozen=True, eq=False)
class TablePage:
    """The table's rows are `stored << zeros`."""

    stored: Ints
    zeros: Ints


def pages_of(table: Ints) -> list[TablePage]:
    pages = []
    for start in range(0, len(table), PAGE_ROWS):
        rows = table[start : start + PAGE_ROWS]
        used = np.bitwise_or.reduce(rows).tolist()
        zeros = np.array([max((bits & -bits).bit_length() - 1, 0) for bits in used])
        pages.append(TablePage(rows >> zeros, zeros))
    return pages


@dataclass(frozen=True, eq=False)
class SortedNodes:
    """`nodes` and `roots` as in a `TreeController`, but in order of the planes."""

    nodes: Ints
    roots: Ints

    @classmethod
    def of(cls, nodes: Ints, roots: Ints, outputs: int) -> "SortedNodes":
        order = np.argsort(nodes[:, 0], kind="stable")
        places = np.argsort(order)

        def moved(links: Ints) -> Ints:
            return np.where(links < 0, ~(~links * outputs), places[np.maximum(links, 0)])

        return cls(np.hstack([nodes[order, :1], moved(nodes[order, 1:])]), moved(roots))

    @property
    def code_bits(self) -> int:
        return (len(self.nodes) - int(self.nodes[:, 1:].min()) - 1).bit_length()

    @property
    def links(self) -> Ints:
        return np.asarray(self.nodes[:, 1:] % (1 << self.code_bits))

    @property
    def index(self) -> Ints:
        runs = np.pad(self.nodes[:, 0], (0, -len(self.nodes) % RUN), "edge").reshape(-1, RUN)
        return np.column_stack([runs[:, 0] % PAGE_ROWS, np.diff(runs) @ (1 << np.arange(RUN - 1))])

    @property
    def page_starts(self) -> list[int]:
        """The first node of each page of planes but the first."""
        planes = self.nodes[:, 0]
        return list(np.searchsorted(planes, range(PAGE_ROWS, planes[-1] + 1, PAGE_ROWS)).tolist())


def column_bits(column: Ints) -> int:
    """In a memory, which stores no sign unless there is a negative entry."""
    return signed_bits(column) if (column < 0).any() else max(signed_bits(column) - 1, 1)


def paged_bits(nodes: SortedNodes, planes: Ints, law_rows: Ints) -> int:
    tables = [
        nodes.links,
        nodes.index,
        *(p.stored for t in (planes, law_rows) for p in pages_of(t)),
    ]
    return sum(max(len(table), 2) * sum(map(column_bits, table.T)) for table in tables)

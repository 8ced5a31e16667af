"""A controller's tables as read-only memories, each column as wide as its largest entry."""

from amaranth import Module, Shape, Value, signed, unsigned
from amaranth.lib.memory import Memory

from empc.synth.arrays import Ints
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import signed_bits


def column_shape(column: Ints) -> Shape:
    bits = signed_bits(column)
    return signed(bits) if (column < 0).any() else unsigned(max(bits - 1, 1))


class Rom:
    """A table in the module `m`. Synthesis puts it in block RAM unless it is tiny."""

    def __init__(self, m: Module, name: str, table: Ints) -> None:
        self._m = m
        self._columns: list[tuple[int, Shape]] = []
        rows, width = [0] * len(table), 0
        for column in table.T:
            shape = column_shape(column)
            mask = (1 << shape.width) - 1
            for row, entry in enumerate(column.tolist()):
                rows[row] |= (entry & mask) << width
            self._columns.append((width, shape))
            width += shape.width
        # Verilog has no memory without an address bit.
        self._memory = Memory(shape=width, depth=max(len(rows), 2), init=rows)
        m.submodules[name] = self._memory

    def read(self, address: Value) -> list[Value]:
        """The entries of row `address`, a cycle later; undefined if there is no such row."""
        port = self._memory.read_port()
        self._m.d.comb += port.addr.eq(address)
        fields = [(port.data[at : at + shape.width], shape) for at, shape in self._columns]
        return [bits.as_signed() if shape.signed else bits for bits, shape in fields]


def row_links(controller: FixedController) -> tuple[int, Ints]:
    """The law tree's root and every node's two links, with law leaves renumbered to law rows.

    Law k starts at row k·outputs; storing that saves a multiplier. A subtree may belong to both
    trees, so status leaves are scaled as well.
    """
    outputs, root, links = len(controller.outputs), controller.law_root, controller.nodes[:, 1:]
    scaled = links.copy()
    scaled[links < 0] = ~(~links[links < 0] * outputs)
    return (root if root >= 0 else ~(~root * outputs)), scaled

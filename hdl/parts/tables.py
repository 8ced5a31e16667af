"""Tables as read-only memories, each column as wide as its largest entry."""

from dataclasses import dataclass

import numpy as np
from amaranth import Shape, Value
from amaranth.lib.memory import Memory

from empc.base.arrays import Ints
from empc.hdl.parts.pace import Pace
from empc.synth.fixed.pages import column_bits
from empc.synth.fixed.tree import TreeController


@dataclass(frozen=True)
class MemorySize:
    rows: int
    bits: int  # of a row
    read_ports: int = 1
    name: str = ""  # in the Verilog, if synthesis may be told how to build it


def rom_size(table: Ints, read_ports: int = 1, name: str = "") -> MemorySize:
    # Verilog has no memory without an address bit.
    bits = sum(_column_shape(column).width for column in table.T)
    return MemorySize(max(len(table), 2), bits, read_ports, name)


class Rom:
    """Synthesis puts the table in block RAM unless it is small."""

    def __init__(self, pace: Pace, name: str, table: Ints) -> None:
        self._pace = pace
        self._columns: list[tuple[int, Shape]] = []
        rows, width = [0] * len(table), 0
        for column in table.T:
            shape = _column_shape(column)
            mask = (1 << shape.width) - 1
            for row, entry in enumerate(column.tolist()):
                rows[row] |= (entry & mask) << width
            self._columns.append((width, shape))
            width += shape.width
        self._memory = Memory(shape=width, depth=rom_size(table).rows, init=rows)
        pace.m.submodules[name] = self._memory

    def read(self, address: Value) -> list[Value]:
        """The entries of row `address`, a beat later; undefined if there is no such row."""
        port = self._memory.read_port()
        self._pace.m.d.comb += [port.addr.eq(address), port.en.eq(self._pace.tick)]
        fields = [(port.data[at : at + shape.width], shape) for at, shape in self._columns]
        return [bits.as_signed() if shape.signed else bits for bits, shape in fields]


def law_table(controller: TreeController) -> Ints:
    """(laws, outputs, parameters + 2): each law row with its shift behind it.

    The fallback's laws come last. They need not be odd, so with a mirror axis the fallback has a
    second one, whose negated output at the negated words is the first one's.
    """
    tables = [np.dstack([controller.laws, controller.shifts])]
    if fallback := controller.fallback:
        tables.append(np.dstack([fallback.laws, fallback.shifts]))
        if controller.mirror_axis is not None:
            constants = (1 << fallback.shifts) - 1 - fallback.laws[..., -1]
            tables.append(np.dstack([fallback.laws[..., :-1], constants, fallback.shifts]))
    return np.concatenate(tables)


def _column_shape(column: Ints) -> Shape:
    return Shape(column_bits(column), signed=bool((column < 0).any()))

"""The constants of a controller, in the narrowest C types that serve."""

import zlib
from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Ints
from empc.firmware.c.blocks import blocks_of
from empc.firmware.c.packing import packed_nodes, packed_rows
from empc.firmware.templates import packed_entries
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.tree import TreeController
from empc.synth.fixed.words import LANE_BITS, WordFormat, signed_bits

_LINE_WIDTH = 96
_LARGEST_ON_AVR = 2**15 - 1  # bytes in one object
_BRACES = str.maketrans("[]", "{}")


@dataclass(frozen=True, eq=False)
class CArray:
    bits: int
    is_signed: bool
    values: Ints

    @property
    def type(self) -> str:
        return ("" if self.is_signed else "u") + _integer_type(self.bits)

    @property
    def size(self) -> int:
        """In bytes of 8 bits."""
        return self.values.size * self.bits // 8

    @property
    def checked_bits(self) -> int:
        """Of each entry, by the CRC: a processor such as TI's C2000 stores 8 bits in 16."""
        return max(self.bits, 16)

    @property
    def text(self) -> str:
        """The lines of its initialiser."""
        entries = [str(entry).translate(_BRACES) + "," for entry in self.values.tolist()]
        count = max(1, _LINE_WIDTH // (max(map(len, entries)) + 1))
        lines = (" ".join(entries[at : at + count]) for at in range(0, len(entries), count))
        return "\n".join(f"    {line}" for line in lines)


def stored_tables(controller: FixedController) -> tuple[dict[str, CArray], dict[str, int]]:
    """`integer_tables` as every processor holds them, and the macros that give their layout.

    A tree's nodes, planes and laws are each packed if that is smaller, and shuts out no AVR. Planes
    of up to 16 bits are not: they are multiplied as they lie.
    """
    tables, layout = integer_tables(controller), dict[str, int]()
    if not isinstance(controller, TreeController):
        return tables, layout
    offers = {
        "node": packed_nodes(controller.nodes),
        "plane": packed_rows("PLANE", controller.planes) if controller.plane_bits > 16 else None,
        "law": packed_rows("LAW", controller.laws, controller.shifts),
    }
    for stem, packed in offers.items():
        plain = {name: table.size for name, table in tables.items() if name.startswith(f"{stem}_")}
        size = 4 * packed.words.size if packed else 0
        is_too_long = max(plain.values()) <= _LARGEST_ON_AVR < size
        if packed and size < sum(plain.values()) and not is_too_long:
            tables = {name: table for name, table in tables.items() if name not in plain}
            tables[f"{stem}s"] = CArray(32, False, packed.words)
            layout |= packed.layout
    return tables, layout


def block_tables(controller: FixedController) -> tuple[dict[str, CArray], dict[str, int]]:
    """What a PC holds besides, with its macros; none unless the law is a tree whose words fit."""
    if not isinstance(controller, TreeController) or not (blocks := blocks_of(controller)):
        return {}, {}
    return {
        "block_gains": CArray(16, True, blocks.gains),
        "block_constants": CArray(32, True, blocks.constants),
        "block_exits": _signed(blocks.exits),
    }, {"NODE_COUNT": len(controller.nodes), "USUAL_STEPS": blocks.usual_steps}


def has_halfword_planes(controller: FixedController) -> bool:
    """Whether the words and the planes' gains are both of type int16_t, and come in pairs."""
    if not isinstance(controller, TreeController) or len(controller.parameters) < 2:
        return False
    return _width(controller.input_bits) == _width(controller.plane_bits) == 16


def integer_tables(controller: FixedController) -> dict[str, CArray]:
    """Unpacked. Gains and constants are apart, since the constants need far more bits."""
    tables = _law_tables(controller)
    if rates := controller.rate_limits:
        tables["rate_gains"] = _signed(rates.gains)
        tables["rate_constants"] = _signed(rates.constants)
        tables["rate_shifts"] = _unsigned(rates.shifts)
    if fallback := controller.fallback:
        tables["fallback_gains"] = _signed(fallback.laws[..., :-1])
        tables["fallback_constants"] = _signed(fallback.laws[..., -1])
        tables["fallback_shifts"] = _unsigned(fallback.shifts)
        if len(fallback.switches):
            tables["fallback_switches"] = _signed(fallback.switches)
    stages = filter(None, (controller.input_stage, controller.kept))
    if rows := [row for stage in stages for row in stage.rows]:
        ends = np.cumsum([0, *(len(row.terms) for row in rows)])
        tables["rows"] = _signed(np.column_stack([ends[:-1], ends[1:], [row[1:] for row in rows]]))
        tables["terms"] = _signed(np.array([term for row in rows for term in row.terms]))
    if controller.input_stage and len(converters := controller.input_stage.converters):
        tables["converters"] = _signed(converters)
    return tables


def c_table_bytes(controller: FixedController) -> int:
    """The memory that the C tables take on a microcontroller."""
    return sum(table.size for table in stored_tables(controller)[0].values())


def table_crc(tables: dict[str, CArray]) -> int:
    """The CRC-32 that the self-test in empc_runtime.h must find."""
    entries = (table.values.astype(f"<i{table.checked_bits // 8}") for table in tables.values())
    return zlib.crc32(b"".join(array.tobytes() for array in entries))


def arithmetic_types(controller: FixedController) -> dict[str, str]:
    """A 32-bit product spares a small processor its slow 64-bit multiplication."""
    words, bits = _law_arithmetic(controller)
    if parts := [part for part in (controller.rate_limits, controller.fallback) if part]:
        bits["stage_sum"] = max(controller.stage_bits, *(int(p.shifts.max()) + 1 for p in parts))
    wide = {name: _integer_type(max(LANE_BITS, count)) for name, count in bits.items()}
    return {name: _integer_type(count) for name, count in words.items()} | wide


def scale_literals(controller: FixedController) -> dict[str, list[list[str]]]:
    """For each type, the rows (offset, lsb, min, max, limit) that empc_units.h reads."""
    signals = [(word, controller.input_limit, False) for word in controller.parameters]
    signals += [(word, controller.output_limit, True) for word in controller.outputs]
    if stage := controller.input_stage:
        limits = stage.limits.clip(max=2**30).tolist()  # as a float, the widest lane is too wide
        signals += [(w, k, False) for w, k in zip(stage.measurements, limits, strict=False)]
        ends = abs(stage.converters[:, 3:5]).max(axis=1).tolist()
        signals += [(w, k, True) for w, k in zip(controller.actuators, ends, strict=False)]
    return {
        "float": [
            [f"{value:.8e}f" for value in (*_singles(word, inward=is_output), limit)]
            for word, limit, is_output in signals
        ],
        "double": [
            [repr(float(x)) for x in (word.offset, word.lsb, word.min, word.max, limit)]
            for word, limit, _ in signals
        ],
    }


def _law_tables(controller: FixedController) -> dict[str, CArray]:
    if isinstance(controller, MaxMinController):
        return _max_min_tables(controller)
    assert isinstance(controller, TreeController)
    nodes, planes = _not_empty(controller.nodes), _not_empty(controller.planes)
    return {
        "node_planes": _unsigned(nodes[:, 0]),
        "node_links": _signed(nodes[:, 1:]),
        "plane_gains": _signed(planes[:, :-1]),
        "plane_constants": _signed(planes[:, -1]),
        "law_gains": _signed(controller.laws[..., :-1]),
        "law_constants": _signed(controller.laws[..., -1]),
        "law_shifts": _unsigned(controller.shifts),
    }


def _max_min_tables(controller: MaxMinController) -> dict[str, CArray]:
    nodes = _not_empty(controller.nodes)
    tables = {
        "functions": _signed(np.column_stack([controller.mirrors, controller.roots])),
        "node_rows": _unsigned(nodes[:, 0]),
        "node_links": _signed(nodes[:, 1:]),
        "entries": _unsigned(packed_entries(controller)),
    }
    for name, (rows, shifts, _) in _sums(controller).items():
        tables[f"{name}_gains"] = _signed(rows[:, :-1])
        tables[f"{name}_constants"] = _signed(rows[:, -1])
        tables[f"{name}_shifts"] = _unsigned(shifts)
    return tables


def _sums(controller: MaxMinController) -> dict[str, tuple[Ints, Ints, int]]:
    """Each table of rows, with its shifts and the bits of the words that it multiplies."""
    sums = {"row": (controller.rows, controller.shifts, controller.coordinate_bits)}
    if given := controller.coordinates:
        sums["coordinate"] = given.rows, given.shifts, controller.input_bits
    return sums


def _law_arithmetic(controller: FixedController) -> tuple[dict[str, int], dict[str, int]]:
    """The bits of the words, and those of the products and the sum."""
    word = controller.input_bits
    if isinstance(controller, MaxMinController):
        total = controller.accumulator_bits
        bits = {"sum": total}
        for name, (rows, shifts, factor) in _sums(controller).items():
            bits[f"{name}_product"] = min(signed_bits(rows[:, :-1]) + factor - 1, total)
            bits["sum"] = max(bits["sum"], int(shifts.max()) + 1)
        return {"word": word, "coordinate": controller.coordinate_bits}, bits
    assert isinstance(controller, TreeController)
    plane_sum, law_sum = map(
        controller.sum_bits, (controller.planes, np.vstack([*controller.laws]))
    )
    return {"word": word}, {
        "plane_product": min(controller.plane_bits + word - 1, plane_sum),
        "plane_sum": plane_sum,
        "law_product": min(controller.law_bits + word - 1, law_sum),
        "sum": max(law_sum, int(controller.shifts.max()) + 1),
    }


def _singles(word: WordFormat, *, inward: bool) -> list[float]:
    """With `inward`, the limits are rounded so that no output passes the true ones."""
    largest = float(np.finfo(np.float32).max)
    exact = np.clip([word.offset, word.lsb, word.min, word.max], -largest, largest)
    offset, lsb, low, high = exact.astype(np.float32)
    if inward and float(low) < word.min:
        low = np.nextafter(low, high)
    if inward and float(high) > word.max:
        high = np.nextafter(high, low)
    return [float(value) for value in (offset, lsb, low, high)]


def _signed(values: Ints) -> CArray:
    return CArray(_width(signed_bits(values)), True, values)


def _unsigned(values: Ints) -> CArray:
    return CArray(_width(signed_bits(values) - 1), False, values)


def _integer_type(bits: int) -> str:
    """Where a char has 16 bits, there is no int8_t."""
    return "int_least8_t" if bits <= 8 else f"int{_width(bits)}_t"


def _width(bits: int) -> int:
    return next(width for width in (8, 16, 32, 64) if width >= bits)


def _not_empty(table: Ints) -> Ints:
    """C has no arrays of length zero."""
    return table if len(table) else np.zeros((1, table.shape[1]), np.int64)

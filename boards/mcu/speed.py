"""The worst-case time of the integer call on a microcontroller, at one cycle per instruction.

The estimates need no compiler, and are meant to fall short of a count and not to exceed it.
"""

from empc.boards.deadline import Basis, WorstCase
from empc.boards.mcu.catalog import (
    AVR,
    CORTEX_M0,
    CORTEX_M0_PLUS,
    CORTEX_M4,
    Cpu,
    McuBoard,
    MicroPythonBoard,
)
from empc.firmware.c.tables import arithmetic_types, has_halfword_planes
from empc.firmware.micropython.stage import stage_parts
from empc.firmware.micropython.tables import pack
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.tree import TreeController

# Instructions, fitted from below to those that `empc firmware` counts.
_PER_PARAMETER = 8
_PER_ROW = 8
_PER_TERM = 3
_PER_PAIR_ON_M4 = 1
# By the types of a product and of the sum: the Cortex-M0 has no arithmetic of 64 bits.
_PER_TERM_ON_M0 = {("int32_t", "int32_t"): 5, ("int32_t", "int64_t"): 9, ("int64_t", "int64_t"): 28}
# Cycles, likewise.
_PER_TERM_ON_AVR = {
    ("int32_t", "int32_t"): 60,
    ("int32_t", "int64_t"): 100,
    ("int64_t", "int64_t"): 280,
}
_PER_TERM_BY_TYPES = {
    CORTEX_M0: _PER_TERM_ON_M0,
    CORTEX_M0_PLUS: _PER_TERM_ON_M0,
    AVR: _PER_TERM_ON_AVR,
}
# The innermost loop of empc_viper compiles to over 80 instructions for the RP2040.
_PER_VIPER_PRODUCT = 50


def counted_worst_case(instructions: int, board: McuBoard) -> WorstCase:
    return WorstCase(instructions, board.mhz, Basis.COUNTED)


def emulated_worst_case(cycles: int, board: McuBoard) -> WorstCase:
    return WorstCase(cycles, board.mhz, Basis.EMULATED)


def estimated_worst_case(
    controller: FixedController, board: McuBoard | MicroPythonBoard
) -> WorstCase:
    """From the trees' depths and the word lengths."""
    if isinstance(board, MicroPythonBoard):
        products = sum(map(_viper_products, [controller, *stage_parts(controller).values()]))
        return WorstCase(_PER_VIPER_PRODUCT * products, board.mhz, Basis.ESTIMATED_VIPER)
    laws, parameters = len(controller.outputs), len(controller.parameters)
    instructions = _PER_PARAMETER * parameters
    for kind, (rows, length) in _sums(controller).items():
        if kind == "plane" and board.cpu == CORTEX_M4 and has_halfword_planes(controller):
            instructions += rows * (_PER_ROW + length // 2 * _PER_PAIR_ON_M4)
        else:
            instructions += rows * (_PER_ROW + length * _per_term(controller, kind, board.cpu))
    if controller.fallback:
        instructions += laws * (_PER_ROW + parameters * _PER_TERM)
    if controller.rate_limits:
        instructions += laws * 2 * _PER_ROW
    return WorstCase(instructions, board.mhz, Basis.ESTIMATED_C)


def _sums(controller: FixedController) -> dict[str, tuple[int, int]]:
    """For each kind of row, the most that a call evaluates, and the terms of one."""
    parameters = len(controller.parameters)
    if isinstance(controller, MaxMinController):
        count = controller.coordinate_count
        first = {"coordinate": (count, parameters)} if controller.coordinates else {}
        return first | {"row": (controller.worst_rows, count)}
    assert isinstance(controller, TreeController)
    tests = controller.depth(controller.law_root) + controller.depth(controller.status_root)
    return {"plane": (tests, parameters), "law": (len(controller.outputs), parameters)}


def _viper_products(controller: FixedController) -> int:
    widths = pack(controller).row_bytes
    return sum(
        rows * length * widths[kind][0] for kind, (rows, length) in _sums(controller).items()
    )


def _per_term(controller: FixedController, kind: str, cpu: Cpu) -> int:
    if cpu not in _PER_TERM_BY_TYPES:
        return _PER_TERM
    types = arithmetic_types(controller)
    product, total = types[f"{kind}_product"], types.get(f"{kind}_sum", types["sum"])
    return _PER_TERM_BY_TYPES[cpu][product, max(product, total)]

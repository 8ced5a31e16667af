"""The most instructions on any path through a function of a linked Thumb program.

The machine code is run on *states* in which a register or a word of the stack may be unknown, as
all that comes from the parameters or the tables is. A branch on what is unknown goes both ways.
Where paths meet, their states are merged: they keep what they agree on, and the larger count.
Loop counters stay known, because all paths of one turn are followed before the next turn starts.
This is abstract execution (Gustafsson, Ermedahl, Sandberg and Lisper 2007).

Only what counters and addresses need is computed. Any other instruction makes its results unknown.
An instruction that an IT block skips counts too, since it takes its cycle.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from capstone import CS_ARCH_ARM, CS_MODE_MCLASS, CS_MODE_THUMB, Cs
from capstone import arm_const as arm
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from empc.base.errors import CheckError
from empc.boards.mcu.toolchain import Program

Instruction = Any  # capstone is not typed
Flags = tuple[bool, bool, bool, bool]  # N, Z, C, V

_WORD = 1 << 32
_MOST_STEPS = 300_000
_ANY_FLAGS = frozenset((k & 8 > 0, k & 4 > 0, k & 2 > 0, k & 1 > 0) for k in range(16))
# Each condition is followed by its opposite, in capstone's numbers.
_CONDITIONS: dict[int, Callable[..., bool]] = {
    arm.ARM_CC_EQ: lambda n, z, c, v: z,
    arm.ARM_CC_HS: lambda n, z, c, v: c,
    arm.ARM_CC_MI: lambda n, z, c, v: n,
    arm.ARM_CC_VS: lambda n, z, c, v: v,
    arm.ARM_CC_HI: lambda n, z, c, v: c and not z,
    arm.ARM_CC_GE: lambda n, z, c, v: n == v,
    arm.ARM_CC_GT: lambda n, z, c, v: n == v and not z,
}
# The terms that each adds up, from its last two operands.
_SUMS: dict[str, Callable[[int, int], tuple[int, int, int]]] = {
    **dict.fromkeys(("add", "addw", "cmn"), lambda a, b: (a, b, 0)),
    **dict.fromkeys(("sub", "subw", "cmp"), lambda a, b: (a, ~b % _WORD, 1)),
    "rsb": lambda a, b: (b, ~a % _WORD, 1),
}
_OF_ONE: dict[str, Callable[[int], int]] = {"mov": int, "movw": int, "mvn": operator.invert}
_OF_TWO: dict[str, Callable[[int, int], int]] = {
    "and": operator.and_,
    "orr": operator.or_,
    "eor": operator.xor,
    "mul": operator.mul,
    "lsl": lambda a, b: a << (b & 0xFF),
    "lsr": lambda a, b: a >> (b & 0xFF),
    "movt": lambda a, b: a & 0xFFFF | b << 16,
}
_COMPARISONS = ("cmp", "cmn", "tst", "teq")
_LONG_PRODUCTS = ("smull", "umull", "smlal", "umlal", "umaal", "smlsld")
_JUMPS = ("b", "cbz", "cbnz")


@dataclass
class _State:
    known: dict[int | str, int]  # registers by name, and words of memory by address
    flags: frozenset[Flags]  # those that are possible
    count: int

    def merged(self, other: "_State") -> "_State":
        agreed = dict(self.known.items() & other.known.items())
        return _State(agreed, self.flags | other.flags, max(self.count, other.count))

    def put(self, place: int | str, value: int | None) -> None:
        if value is None:
            self.known.pop(place, None)
        else:
            self.known[place] = value % _WORD


def longest_path(program: Program, function: int, *arguments: int) -> int:
    """Its return included. Nothing is known of the memory that `arguments` may point to."""
    known: dict[int | str, int] = {f"r{k}": value for k, value in enumerate(arguments)}
    start = _State(known | {"sp": program.symbols["stack_end"]}, _ANY_FLAGS, 0)
    return _Paths(program).through(function & ~1, start).count


class _Paths:
    def __init__(self, program: Program) -> None:
        self._program, self._steps = program, 0
        self._functions = {address & ~1 for address in program.symbols.values() if address & 1}
        self._code: dict[int, Instruction] = {}
        self._orders: dict[int, dict[tuple[int, bool], int]] = {}

    def through(self, entry: int, start: _State) -> _State:
        """The state in which the function returns."""
        if entry not in self._orders:
            self._orders[entry] = {place: k for k, place in enumerate(self._order(entry))}
        order, end = self._orders[entry], None
        # States with other flags stay apart, so that two tests of one condition agree.
        pending = {(order[entry, False], entry, start.flags): start}
        while pending:
            rank, address, _ = key = min(pending, key=operator.itemgetter(0))
            state, is_turn = pending.pop(key), rank != order[address, False]
            for later, after in [(address, state)] if is_turn else self._step(address, state):
                if later is None:
                    end = end.merged(after) if end else after
                    continue
                goes_back = not is_turn and order[later, False] <= rank
                key = order[later, goes_back], later, _ANY_FLAGS if goes_back else after.flags
                pending[key] = pending[key].merged(after) if key in pending else after
        assert end, "a path either returns, or runs into the limit on steps"
        return end

    def _order(self, entry: int) -> list[tuple[int, bool]]:
        graph, pending = {}, [entry]
        while pending:
            if (address := pending.pop()) not in graph:
                graph[address] = self._successors(self._at(address))
                pending += graph[address]
        return _nested(graph, entry)

    def _at(self, address: int) -> Instruction:
        """An IT is decoded with its block, which takes its conditions from it."""
        if address not in self._code:
            decoder = Cs(CS_ARCH_ARM, CS_MODE_THUMB | CS_MODE_MCLASS)
            decoder.detail, at = True, address - self._program.flash_start
            found = list(decoder.disasm(self._program.flash[at : at + 20], address, 5))
            if not found:
                raise self._unbounded(f"has no instruction at {address:#x}")
            length = len(found[0].mnemonic) if found[0].id == arm.ARM_INS_IT else 1
            self._code |= {each.address: each for each in found[:length]}
        return self._code[address]

    def _target(self, instruction: Instruction) -> int | None:
        """Of a jump. The Cortex-M0 makes a far one with BL."""
        name = instruction.insn_name()
        if name in _JUMPS or (name == "bl" and instruction.operands[0].imm not in self._functions):
            return int(instruction.operands[-1].imm)
        return None

    def _successors(self, instruction: Instruction) -> list[int]:
        target, later = self._target(instruction), instruction.address + instruction.size
        leaves = target is not None or self._returns(instruction)
        may_stay = _is_conditional(instruction) or instruction.insn_name().startswith("cb")
        return [later] * (may_stay or not leaves) + ([] if target is None else [target])

    def _returns(self, instruction: Instruction) -> bool:
        name, operands = instruction.insn_name(), instruction.op_str
        if (name, operands) == ("bx", "lr") or (name == "pop" and "pc" in operands):
            return True
        if name in ("bx", "blx", "tbb", "tbh") or operands.startswith("pc") or "pc}" in operands:
            raise self._unbounded(f"has a computed jump at {instruction.address:#x}")
        return False

    def _step(self, address: int, state: _State) -> Iterator[tuple[int | None, _State]]:
        """Where the instruction may lead, None being the return, each with the state there."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise self._unbounded("has a loop without a known number of turns")
        instruction, state.count = self._code[address], state.count + 1
        name, later = instruction.insn_name(), address + instruction.size
        if _is_conditional(instruction):
            holds = _CONDITIONS[instruction.cc - (is_opposite := instruction.cc % 2 == 0)]
            met = frozenset(flags for flags in state.flags if holds(*flags) != is_opposite)
            if state.flags - met:
                yield later, _State(dict(state.known), state.flags - met, state.count)
            if not met:
                return
            state.flags = met
        if name in ("cbz", "cbnz"):
            value = state.known.get(instruction.reg_name(instruction.operands[0].reg))
            for is_zero in (True, False) if value is None else (value == 0,):
                place = self._target(instruction) if is_zero == (name == "cbz") else later
                yield place, replace(state, known=dict(state.known))
        elif (target := self._target(instruction)) is not None:
            state.put("lr", state.known.get("lr") if name == "b" else None)
            yield target, state
        elif name == "bl":
            state.put("lr", None)
            yield later, self.through(instruction.operands[0].imm, state)
        else:
            if name.startswith(("ld", "st", "push", "pop")):
                self._move(instruction, state)
            elif name not in ("it", "nop", "bx"):
                _compute(instruction, state)
            yield None if self._returns(instruction) else later, state

    def _move(self, instruction: Instruction, state: _State) -> None:
        """A load or a store. Only whole words are remembered."""
        name, operands, known = instruction.insn_name(), instruction.operands, state.known
        registers = [instruction.reg_name(o.reg) for o in operands if o.type == arm.ARM_OP_REG]
        memory = next((o for o in operands if o.type == arm.ARM_OP_MEM), None)
        offset: int | None
        if memory is None:  # several registers
            base = "sp" if name in ("push", "pop") else registers.pop(0)
            step = 4 * len(registers) * (-1 if name == "push" or name.endswith("db") else 1)
            offset, is_moved = min(step, 0), name in ("push", "pop") or "!" in instruction.op_str
        else:
            base, offset = instruction.reg_name(memory.mem.base), memory.mem.disp
            if memory.mem.index:
                index = known.get(instruction.reg_name(memory.mem.index))
                offset = None if index is None else index << memory.shift.value
            is_after = operands[-1].type == arm.ARM_OP_IMM
            step = int(instruction.op_str.rpartition("#")[2], 0) if is_after else memory.mem.disp
            offset, is_moved = 0 if is_after else offset, is_after or "!" in instruction.op_str
        start = instruction.address + 4 & ~3 if base == "pc" else known.get(base)
        first = None if start is None or offset is None else (start + offset) % _WORD
        is_word = name in ("ldr", "str", "ldrd", "strd") or memory is None
        values = [known.get(register) for register in registers]
        if is_moved:
            state.put(base, None if start is None else start + step)
        for k, register in enumerate(registers):
            place = None if first is None else first + 4 * k
            if name.startswith(("ld", "pop")):
                value = known.get(place) if is_word and place is not None else None
                state.put(register, self._literal(place) if base == "pc" and is_word else value)
            elif place is None:
                state.known = {key: v for key, v in state.known.items() if isinstance(key, str)}
            else:
                state.put(place + (3 if is_word else int(name == "strh")) & ~3, None)
                state.put(place & ~3, values[k] if is_word and place % 4 == 0 else None)

    def _literal(self, address: int | None) -> int | None:
        at = (address or 0) - self._program.flash_start
        return (
            None if address is None else int.from_bytes(self._program.flash[at : at + 4], "little")
        )

    def _unbounded(self, cause: str) -> CheckError:
        return CheckError(
            f"the worst case on {self._program.cpu.name} cannot be bounded: the code {cause}",
            "Run `empc build` again if the C files were edited",
        )


def _is_conditional(instruction: Instruction) -> bool:
    return instruction.cc not in (arm.ARM_CC_AL, 0) and instruction.id != arm.ARM_INS_IT


def _compute(instruction: Instruction, state: _State) -> None:
    name, operands = instruction.insn_name(), instruction.operands
    *_, a, b = None, None, *(_value(instruction, operand, state) for operand in operands)
    result, flags = None, _ANY_FLAGS
    if name in _SUMS and a is not None and b is not None:
        a, b, carry = _SUMS[name](a, b)
        result = (a + b + carry) % _WORD
        overflows = (a ^ result) & (b ^ result) >= _WORD // 2
        flags = frozenset([(result >= _WORD // 2, not result, a + b + carry >= _WORD, overflows)])
    elif b is not None and (name in _OF_ONE or (name in _OF_TWO and a is not None)):
        result = (_OF_ONE[name](b) if name in _OF_ONE else _OF_TWO[name](a or 0, b)) % _WORD
        flags = frozenset(f for f in flags if f[:2] == (result >= _WORD // 2, not result))
    if name in _COMPARISONS or instruction.mnemonic.startswith(f"{name}s"):
        state.flags = flags
    elif instruction.update_flags:  # which capstone also says of some that leave them
        state.flags = _ANY_FLAGS
    if name not in _COMPARISONS:
        for operand in operands[: 1 + name.startswith(_LONG_PRODUCTS)]:
            state.put(instruction.reg_name(operand.reg), result)


def _value(instruction: Instruction, operand: Any, state: _State) -> int | None:
    if operand.type == arm.ARM_OP_IMM:
        return int(operand.imm % _WORD)
    value = state.known.get(instruction.reg_name(operand.reg))
    is_plain = operand.shift.type in (arm.ARM_SFT_INVALID, arm.ARM_SFT_LSL)
    return (value << operand.shift.value) % _WORD if value is not None and is_plain else None


def _nested(graph: dict[int, list[int]], entry: int) -> list[tuple[int, bool]]:
    """Each address before its successors, but for the jumps back to a loop's head.

    A loop's addresses lie together, and (its head, True) follows them as the end of a turn.
    """
    numbers = {address: k for k, address in enumerate(graph)}
    edges = [(numbers[a], numbers[b]) for a in graph for b in graph[a]]
    matrix = coo_array(([1] * len(edges), np.reshape(edges, (-1, 2)).T), (len(graph),) * 2)
    labels = connected_components(matrix, connection="strong")[1].tolist()
    part_of = dict[int, int](zip(graph, labels, strict=True))
    parts, heads = defaultdict(list), {part_of[entry]: entry}
    sorter = TopologicalSorter[int]({part_of[entry]: []})
    for address, successors in graph.items():
        parts[part_of[address]].append(address)
        for later in (later for later in successors if part_of[later] != part_of[address]):
            sorter.add(part_of[later], part_of[address])
            heads.setdefault(part_of[later], later)
    order = []
    for part in sorter.static_order():
        head, own = heads[part], parts[part]
        if len(own) == 1 and head not in graph[head]:
            order.append((head, False))
            continue
        turn = {a: [b for b in graph[a] if part_of[b] == part and b != head] for a in own}
        order += [*_nested(turn, head), (head, True)]
    return order

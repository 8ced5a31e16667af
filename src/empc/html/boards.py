"""A row for each board: an estimate, or the figures of its image where one is built."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from empc.boards.deadline import WorstCase, core_worst_case
from empc.boards.fpga.catalog import FPGA_BOARDS
from empc.boards.mcu.catalog import (
    PROCESSOR_BOARDS,
    McuBoard,
)
from empc.boards.mcu.fit import TableFit, table_fits
from empc.boards.mcu.speed import counted_worst_case, emulated_worst_case, estimated_worst_case
from empc.build import Build
from empc.synth.fixed.controller import FixedController

_RESOURCES = ("luts", "dsps", "brams")


@dataclass(frozen=True)
class Use:
    needs: int
    has: int | None


@dataclass(frozen=True)
class BoardRow:
    name: str
    uses: list[Use]
    worst: WorstCase | None  # None for a core that does not fit
    is_built: bool
    chip: str = ""
    memory: str = ""

    @property
    def fits(self) -> bool:
        return all(use.has is None or use.needs <= use.has for use in self.uses)

    @property
    def state(self) -> str:
        return "built" if self.is_built else "should fit" if self.fits else "too small"


def fpga_rows(build: Build, built: Mapping[str, Any]) -> list[BoardRow]:
    """The estimates are for the core that `empc bitstream` takes without options."""
    from empc.boards.fpga.fit import fit_board

    rows = {}
    has: dict[str, dict[str, int]] = {}
    for name, board in FPGA_BOARDS.items():
        goal = build.problem.precision.optimize
        fit = fit_board(build.controller, board, optimize=goal)
        has[name] = asdict(fit.has)
        uses = [Use(getattr(fit.needs, kind), has[name][kind]) for kind in _RESOURCES]
        worst = core_worst_case(fit.latency_cycles, fit.interval_cycles, fit.mhz, is_routed=False)
        rows[name] = BoardRow(name, uses, worst if fit.fits else None, is_built=False)
    for name, entry in built.items():
        if not _has_numbers(entry, "latency_cycles", "clock_mhz") or entry["clock_mhz"] <= 0:
            continue
        is_routed = _has_numbers(entry, *_RESOURCES)
        cycles = entry["latency_cycles"], entry.get("interval_cycles") or 0
        worst = core_worst_case(*cycles, entry["clock_mhz"], is_routed=is_routed)
        if is_routed:
            uses = [Use(entry[kind], has.get(name, {}).get(kind)) for kind in _RESOURCES]
            rows[name] = BoardRow(name, uses, worst, is_built=True)
        elif name in rows:
            rows[name] = replace(rows[name], worst=worst)
    return list(rows.values())


def mcu_rows(controller: FixedController, built: Mapping[str, Any]) -> list[BoardRow]:
    return [_mcu_row(controller, fit, built.get(fit.board)) for fit in table_fits(controller)]


def _mcu_row(controller: FixedController, fit: TableFit, entry: Any) -> BoardRow:
    board = PROCESSOR_BOARDS[fit.board]
    key = "flash_bytes" if fit.memory == "flash" else "ram_bytes"
    is_built = _has_numbers(entry, key)
    use = Use(entry[key] if is_built else fit.needed_bytes, fit.available_bytes)
    if isinstance(board, McuBoard) and _has_numbers(entry, "worst_cycles"):
        worst = emulated_worst_case(entry["worst_cycles"], board)
    elif isinstance(board, McuBoard) and _has_numbers(entry, "worst_instructions"):
        worst = counted_worst_case(entry["worst_instructions"], board)
    else:
        worst = estimated_worst_case(controller, board)
    return BoardRow(board.name, [use], worst, is_built, board.chip, fit.memory)


def _has_numbers(entry: object, *keys: str) -> bool:
    """A build that Vivado has yet to run, for one, has none."""
    return isinstance(entry, dict) and all(isinstance(entry.get(k), int | float) for k in keys)

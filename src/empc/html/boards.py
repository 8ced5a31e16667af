"""A row for each board: an estimate, or the figures of its image where one is built."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from empc.boards.fpga.catalog import FPGA_BOARDS
from empc.boards.fpga.fit import fit_board
from empc.boards.mcu.fit import table_fits
from empc.build import Build
from empc.synth.fixed.controller import FixedController

_RESOURCES = ("luts", "dsps", "brams")


@dataclass(frozen=True)
class Use:
    needs: int
    has: int | None


@dataclass(frozen=True)
class Row:
    board: str
    uses: list[Use]
    speed: str
    is_built: bool
    memory: str = ""

    @property
    def fits(self) -> bool:
        return all(use.has is None or use.needs <= use.has for use in self.uses)


def fpga_rows(build: Build, built: Mapping[str, Any]) -> list[Row]:
    """The estimates are for the core that `empc bitstream` takes without options."""
    rows = {}
    has: dict[str, dict[str, int]] = {}
    for name, board in FPGA_BOARDS.items():
        goal = build.problem.precision.optimize
        fit = fit_board(build.design.controller, board, optimize=goal)
        has[name] = asdict(fit.has)
        uses = [Use(getattr(fit.needs, kind), has[name][kind]) for kind in _RESOURCES]
        speed = f"{fit.latency_cycles:,} cycles, about {fit.latency_cycles / fit.mhz:.2g} µs"
        rows[name] = Row(name, uses, speed if fit.fits else "", is_built=False)
    for name, entry in built.items():
        if _has_numbers(entry, *_RESOURCES, "latency_cycles", "clock_mhz"):
            uses = [Use(entry[kind], has.get(name, {}).get(kind)) for kind in _RESOURCES]
            cycles, mhz = entry["latency_cycles"], entry["clock_mhz"]
            speed = f"{cycles:,} cycles, {cycles / mhz:.3g} µs at {mhz:.4g} MHz"
            rows[name] = Row(name, uses, speed, is_built=True)
    return list(rows.values())


def mcu_rows(controller: FixedController, built: Mapping[str, Any]) -> list[Row]:
    rows = []
    for fit in table_fits(controller):
        entry, key = built.get(fit.board), "flash_bytes" if fit.memory == "flash" else "ram_bytes"
        is_built = _has_numbers(entry, key)
        needs = built[fit.board][key] if is_built else fit.needed_bytes
        speed = ""
        if _has_numbers(entry, "worst_instructions"):
            speed = f"{built[fit.board]['worst_instructions']:,} instructions, emulated"
        name = f"{fit.board} ({fit.chip})"
        rows.append(Row(name, [Use(needs, fit.available_bytes)], speed, is_built, fit.memory))
    return rows


def _has_numbers(entry: object, *keys: str) -> bool:
    """A build that Vivado has yet to run, for one, has none."""
    return isinstance(entry, dict) and all(isinstance(entry.get(k), int | float) for k in keys)

"""The gateware and the C library of a build folder, whose writers are slow to load."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from empc.build import Build
    from empc.html.boards import BoardRow
    from empc.store.report import Report

_USED = ("hdl.export", "hdl.loop", "firmware.c", "boards.fpga.fit", "html.boards", "store.report")


def prepare_sources() -> None:
    """Do all of `write_sources` that needs no controller."""
    from empc.hdl.yosys import prepare_exporter

    prepare_exporter()
    for module in _USED:
        import_module(f"empc.{module}")


def write_sources(build: "Build", files: Path) -> tuple["Report", list["BoardRow"]]:
    """Returns the report, which has the gateware's latency, and how that fits each board."""
    from empc.firmware.c import write_c, write_packaging
    from empc.hdl.export import write_gateware
    from empc.hdl.loop import write_loops
    from empc.html.boards import fpga_rows
    from empc.store.report import make_report

    controller, period = build.controller, build.period
    write_c(controller, files / "firmware" / "c", period)
    write_packaging(controller, files / "firmware" / "c")
    write_gateware(controller, files / "gateware", period=period)
    write_loops(controller, files / "gateware")
    return make_report(build), fpga_rows(build, {})

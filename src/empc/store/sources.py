"""The gateware, firmware and checker of a build folder, whose writers are slow to load."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from empc.build import Build
    from empc.html.boards import BoardRow
    from empc.store.report import Report

_WRITERS = (
    *("hdl.export", "hdl.loop", "boards.fpga.fit", "html.boards", "store.report"),
    *("check.run", "firmware.c", "firmware.loop", "firmware.micropython"),
)


def prepare_sources() -> None:
    """Do all of `write_sources` that needs no controller."""
    from empc.hdl.yosys import prepare_exporter

    prepare_exporter()
    for module in _WRITERS:
        import_module(f"empc.{module}")


def write_sources(build: "Build", files: Path) -> tuple["Report", list["BoardRow"]]:
    """Returns the report, which has the gateware's latency, and how that fits each board."""
    from empc.check.run import write_checker
    from empc.firmware.c import write_c, write_packaging
    from empc.firmware.loop import write_loop
    from empc.firmware.micropython import write_micropython
    from empc.hdl.export import write_gateware
    from empc.hdl.loop import write_loops
    from empc.html.boards import fpga_rows
    from empc.store.report import make_report
    from empc.synth.loop.settings import can_run_loop, loop_settings

    controller, period = build.controller, build.period
    write_c(controller, files / "firmware" / "c", period)
    write_packaging(controller, files / "firmware" / "c")
    if can_run_loop(build.problem, controller):
        write_loop(loop_settings(build.problem, controller), files / "firmware" / "loop")
    write_micropython(controller, files / "firmware" / "micropython", period)
    write_checker(files)
    write_gateware(controller, files / "gateware", period=period)
    write_loops(controller, files / "gateware")
    return make_report(build), fpga_rows(build, {})

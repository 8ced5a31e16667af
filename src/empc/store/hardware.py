"""The part of a build folder that needs Amaranth and Yosys, which are slow to load."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from empc.build import Build
    from empc.html.boards import BoardRow
    from empc.store.report import Report


def prepare_hardware() -> None:
    """Do all of `write_hardware` that needs no controller."""
    from empc.hdl.yosys import prepare_exporter

    prepare_exporter()
    for module in ("hdl.export", "hdl.loop", "boards.fpga.fit", "html.boards", "store.report"):
        import_module(f"empc.{module}")


def write_hardware(build: "Build", files: Path) -> tuple["Report", list["BoardRow"]]:
    """Write the gateware. Returns the report, which has its latency, and how it fits each board."""
    from empc.hdl.export import write_gateware
    from empc.hdl.loop import write_loops
    from empc.html.boards import fpga_rows
    from empc.store.report import make_report

    write_gateware(build.controller, files / "gateware", period=build.period)
    write_loops(build.controller, files / "gateware")
    return make_report(build), fpga_rows(build, {})

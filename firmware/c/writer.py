"""Writes the C library, and the files by which build systems know it."""

from pathlib import Path

from empc.firmware.c import tables
from empc.firmware.templates import c_stem, names_context, write_files
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.tree import TreeController

_SOURCES = Path(__file__).parent


def write_c(controller: FixedController, folder: Path, period: float | None = None) -> None:
    """Write NAME_mpc.h, NAME_mpc.c and the runtime. Several controllers may share a folder."""
    stem, (blocks, block_layout) = c_stem(controller), tables.block_tables(controller)
    integers, layout = tables.stored_tables(controller)
    context = names_context(controller) | {
        "most_work": _most_work(controller),
        "arithmetic": tables.arithmetic_types(controller),
        "tables": integers,
        "layout": layout,
        "has_halfword_planes": tables.has_halfword_planes(controller),
        "blocks": blocks,
        "block_layout": block_layout,
        "table_bytes": sum(table.size for table in integers.values()),
        "largest_table_bytes": max(table.size for table in integers.values()),
        "crc": tables.table_crc(integers),
        "crc_with_blocks": tables.table_crc(integers | blocks),
        "period": period,
        "scales": tables.scale_literals(controller),
    }
    sources = {f"{stem}.{suffix}": _SOURCES / f"controller.{suffix}.jinja" for suffix in "hc"}
    sources |= {name: _SOURCES / name for name in ("empc_runtime.h", "empc_units.h")}
    if isinstance(controller, MaxMinController):
        sources["empc_max_min.h"] = _SOURCES / "empc_max_min.h"
    if controller.has_output_stage:
        sources["empc_stage.h"] = _SOURCES / "empc_stage.h"
    if controller.input_stage:
        sources["empc_kept.h"] = _SOURCES / "empc_kept.h"
    write_files(sources, context, folder)


def write_packaging(controller: FixedController, folder: Path) -> None:
    """Make the folder of `write_c` a library for CMake, Arduino and PlatformIO."""
    names = ("CMakeLists.txt", "library.properties", "library.json", "examples/Control/Control.ino")
    sources = {name: _SOURCES / "packaging" / f"{Path(name).name}.jinja" for name in names}
    write_files(sources, names_context(controller), folder)


def _most_work(controller: FixedController) -> str:
    if isinstance(controller, MaxMinController):
        first = len(controller.coordinates.rows) if controller.coordinates else 0
        return f"{first + controller.worst_rows} affine sums"
    assert isinstance(controller, TreeController)
    tests = sum(map(controller.depth, (controller.law_root, controller.status_root)))
    return f"{tests} plane tests and one affine law"

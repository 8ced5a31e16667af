"""`empc firmware`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click

from empc.boards.mcu.catalog import MCU_BOARDS, MICROPYTHON_BOARDS, McuBoard, MicroPythonBoard
from empc.cli.output import json_option, record, say
from empc.cli.text import printable
from empc.synth.errors import blaming

if TYPE_CHECKING:
    from empc.synth.fixed.controller import FixedController

_Made = tuple[dict[str, object], list[str]]  # the report's entry, and the lines of the summary


@click.command("firmware")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--board",
    type=click.Choice([*MCU_BOARDS, *MICROPYTHON_BOARDS], case_sensitive=False),
    required=True,
    help=f"{' and '.join(MICROPYTHON_BOARDS)} run MicroPython; the others run the C alone.",
)
@json_option
def command(folder: Path, board: str) -> None:
    """Make a microcontroller image that serves the controller over the serial link.

    Writes it to DIR/boards/BOARD, and its figures to report.json.
    """
    from empc.store.folder import add_to_folder, read_folder

    build = read_folder(folder)
    controller = build.design.controller
    with TemporaryDirectory(prefix="empc-") as scratch, blaming(folder):
        files = Path(scratch)
        if board in MCU_BOARDS:
            entry, lines = _bare_image(controller, folder, MCU_BOARDS[board], files)
        else:
            entry, lines = _modules(controller, folder, MICROPYTHON_BOARDS[board], files)
        add_to_folder(build, folder, files, ("boards", board), entry)
    record(folder=folder, board=board, **entry)
    say("\n  ".join([printable(f"Wrote {folder / str(entry['image'])}"), *lines]))


def _bare_image(controller: "FixedController", folder: Path, board: McuBoard, files: Path) -> _Made:
    from empc.boards.mcu.images import link_image, write_image
    from empc.boards.mcu.toolchain import STACK_BYTES
    from empc.cli.progress import show_progress
    from empc.firmware.c import c_stem
    from empc.sim.mcu.measure import measure, worst_case_lanes

    with show_progress() as progress:
        progress("compiling", 0, None)
        program = link_image(controller, folder / "firmware" / "c", board)
        lanes = worst_case_lanes(controller, progress)
        progress("counting instructions", 0, None)
        cost = measure(controller, program, lanes)
    image = f"boards/{board.name}/{c_stem(controller)}.elf"
    write_image(program, files / image)
    entry = {
        "image": image,
        "flash_bytes": len(program.flash),
        "ram_bytes": program.ram_bytes,
        "stack_bytes": cost.stack_bytes,
        "worst_instructions": cost.worst_instructions,
    }
    return entry, [
        f"flash       {len(program.flash):,} of {board.flash_bytes:,} bytes",
        f"RAM         {program.ram_bytes:,} of {board.ram_bytes:,} bytes, "
        f"with {STACK_BYTES:,} kept for the stack",
        f"stack       {cost.stack_bytes:,} bytes for the controller call",
        f"worst case  {cost.worst_instructions:,} instructions on an emulated {board.cpu.name}, "
        f"from {len(lanes):,} vectors that all equal the model",
    ]


def _modules(
    controller: "FixedController", folder: Path, board: MicroPythonBoard, files: Path
) -> _Made:
    from empc.boards.mcu.images import write_mpy
    from empc.firmware.micropython import micropython_table_bytes

    image = f"boards/{board.name}"
    write_mpy(controller, folder / "firmware" / "micropython", board, files / image)
    size = sum(path.stat().st_size for path in (files / image).iterdir())
    tables = micropython_table_bytes(controller)
    entry = {"image": image, "flash_bytes": size, "ram_bytes": tables, "worst_instructions": None}
    return dict(entry), [f"files  {size:,} bytes", f"heap   {tables:,} bytes for the tables"]

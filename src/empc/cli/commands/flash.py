"""`empc flash`."""

from pathlib import Path

import click

from empc.cli.output import json_option, record, say
from empc.cli.text import printable
from empc.synth.errors import InputError


@click.command("flash")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--board",
    required=True,
    help="As for `empc bitstream` or `empc firmware`; or micropython, for any board that runs it.",
)
@click.option("--persist", is_flag=True, help="FPGA: write the flash memory, to survive power-off.")
@click.option("--probe", help="The programmer's serial number, if several are plugged in.")
@click.option("--port", help="MicroPython: the serial port, if several boards are plugged in.")
@click.option("--loader-board", help="FPGA: openFPGALoader's name for a board of your own.")
@json_option
def command(
    folder: Path,
    board: str,
    persist: bool,
    probe: str | None,
    port: str | None,
    loader_board: str | None,
) -> None:
    """Program a board with the image that was built for it.

    An FPGA keeps it until power-off, unless --persist is given. A microcontroller keeps it for
    good, in place of the program (or main.py) that it had.
    """
    from empc.boards.fpga.catalog import FPGA_BOARDS
    from empc.boards.fpga.flash import flash_bitstream
    from empc.boards.mcu.catalog import MCU_BOARDS, MICROPYTHON_BOARDS
    from empc.boards.mcu.flash import flash_image, flash_micropython
    from empc.cli.board_builds import MICROPYTHON, BoardBuild
    from empc.store.folder import read_folder

    controller = read_folder(folder).design.controller
    name, lasting = board.lower(), ""
    if name == MICROPYTHON:
        _refuse(name, probe=probe, loader_board=loader_board)
        flash_micropython(folder / "firmware" / "micropython", port)
    elif name in MICROPYTHON_BOARDS:
        _refuse(name, probe=probe, loader_board=loader_board)
        flash_micropython(BoardBuild(folder, name).image(), port)
    elif name in MCU_BOARDS:
        _refuse(name, port=port, loader_board=loader_board)
        flash_image(BoardBuild(folder, name).image(), MCU_BOARDS[name], probe)
    else:
        image = BoardBuild(folder, board).image()
        _refuse(board, port=port)
        loader = loader_board or (FPGA_BOARDS[name].loader if name in FPGA_BOARDS else None)
        if loader is None:
            raise InputError(
                f"empc does not know how to reach {board}",
                "Give --loader-board, with a name from `openFPGALoader --list-boards`.",
            )
        flash_bitstream(image, loader, persist=persist, probe=probe)
        lasting = ", in its flash memory" if persist else ", until power-off"
    record(name=controller.name, board=board)
    say(printable(f"Loaded {controller.name} into {board}{lasting}."))
    say(printable(f"Test it with: empc hil {folder} --port PORT"))


def _refuse(board: str, **options: str | None) -> None:
    """Ignoring a choice of device could overwrite the wrong one."""
    for option, value in options.items():
        if value is not None:
            flag = f"--{option.replace('_', '-')}"
            raise InputError(f"{flag} does not apply to {board}", "See `empc flash --help`.")

"""Programs a board: an image through pyOCD, or MicroPython files through mpremote."""

from pathlib import Path

from empc.boards.mcu.catalog import McuBoard
from empc.firmware.micropython import MAIN
from empc.synth.errors import InputError
from empc.synth.tools import find_tool, run_tool

_INSTALL = "Install the `mcu` extra: pip install 'empc[mcu]'"
_TIMEOUT_SECONDS = 300

# MicroPython prefers x.py to x.mpy, so a source file left from before would hide the new module.
_REMOVE_FILES = """\
import os
for name in os.listdir():
    if name in %r:
        os.remove(name)
"""


def flash_image(image: Path, board: McuBoard, probe: str | None = None) -> None:
    """Write the ELF file `image` and reset the board. `probe` is a debug probe's unique ID."""
    if not image.is_file():
        remedy = f"Run `empc firmware DIR --board {board.name}` first."
        raise InputError("no such file", remedy, file=str(image))
    remedy = "Check the cable and `pyocd list`."
    if board.pyocd_target.startswith("stm32"):
        remedy += f" This chip needs a pack, once: pyocd pack install {board.pyocd_target}"
    options = [
        "--no-wait",
        f"--target={board.pyocd_target}",
        *([f"--uid={probe}"] if probe else []),
    ]
    command = [find_tool("pyocd", remedy=_INSTALL), "load", *options, image.absolute()]
    run_tool([str(part) for part in command], remedy=remedy, timeout=_TIMEOUT_SECONDS)


def flash_micropython(folder: Path, port: str | None = None) -> None:
    """Copy the .py and .mpy files in `folder` to a board that runs MicroPython, and reset it.

    This replaces the board's main.py. Without a `port`, mpremote takes the first USB serial port.
    """
    if not (folder / MAIN).is_file():
        remedy = "Run `empc firmware DIR --board B` first."
        raise InputError("no such file", remedy, file=str(folder / MAIN))
    modules = sorted(p for p in folder.iterdir() if p.suffix in (".py", ".mpy") and p.name != MAIN)
    hiding = [f"{module.stem}.py" for module in modules if module.suffix == ".mpy"]
    files = [f"./{name}" for name in (*(module.name for module in modules), MAIN)]
    steps = [
        *("connect", f"port:{port}" if port else "auto"),
        *("exec", _REMOVE_FILES % hiding),
        *("fs", "cp", *files, ":", "+"),
        "reset",
    ]
    remedy = "Check the cable and `mpremote connect list`, and close other programs on the port."
    tool = find_tool("mpremote", remedy=_INSTALL)
    run_tool([tool, *steps], cwd=folder, remedy=remedy, timeout=_TIMEOUT_SECONDS)

from dataclasses import replace

import pytest
import serial

from empc.base.errors import InputError, ToolError
from empc.boards.mcu.catalog import MCU_BOARDS
from empc.boards.mcu.images import link_image, write_image
from empc.firmware.c import write_c
from empc.sim.mcu.qemu import boot
from tests.support.cases import lane_keeping_design
from tests.support.link import ModelDevice
from tests.support.link_traffic import hostile_traffic


def make_image(folder, board):
    controller = lane_keeping_design(3).controller
    write_c(controller, folder)
    write_image(link_image(controller, folder, board), board, folder / "image, 1.elf")
    return controller, folder / "image, 1.elf"


# The STM32F401's USART2 and memory lie where the STM32F405's do.
@pytest.mark.parametrize(
    ("board", "machine", "suffix"),
    [
        ("microbit", "microbit", ".elf"),
        ("netduino-plus-2", "netduino-plus-2", ".elf"),
        ("nucleo-f401re", "netduino-plus-2", ".bin"),
    ],
)
def test_an_image_boots_and_equals_the_model_device(board, machine, suffix, tmp_path):
    controller, image = make_image(tmp_path, MCU_BOARDS[board])
    traffic = hostile_traffic(controller, 60)
    wanted = ModelDevice(controller).receive(traffic)
    with boot(image.with_suffix(suffix), MCU_BOARDS[machine]) as path:
        with serial.Serial(path, timeout=60) as port:
            port.write(traffic)
            assert port.read(len(wanted)) == wanted


def test_an_image_with_a_flipped_table_bit_stays_silent(tmp_path):
    board = MCU_BOARDS["microbit"]
    controller, image = make_image(tmp_path, board)
    program = link_image(controller, tmp_path, board)
    flash = bytearray(program.flash)
    flash[program.symbols["empc_laws"]] ^= 1
    write_image(replace(program, flash=bytes(flash)), board, image)
    with pytest.raises(ToolError, match="does not answer"):
        with boot(image.with_suffix(".bin"), board, timeout=1):
            pass


def test_what_cannot_boot_is_explained(tmp_path):
    for board, message in [("nucleo-f401re", "no model"), ("microbit", "empc firmware")]:
        with pytest.raises(InputError, match=message), boot(tmp_path / "x", MCU_BOARDS[board]):
            pass

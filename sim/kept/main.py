# Runs on MicroPython: plays the script in one file, and writes the answers to another.
#
# mypy: ignore-errors
# ruff: noqa: PTH123

import sys
from array import array

SET, CLEAR = 1, 2

folder, module, source_name, sink_name = sys.argv[1:]
sys.path[:] = [folder]
controller = __import__(module).Controller()
command, status = array("i", [0] * (1 + len(controller.outputs))), array("i", [0])
with open(source_name, "rb") as source, open(sink_name, "wb") as sink:
    while source.readinto(command) and source.readinto(controller.inputs):
        if command[0] == SET:
            controller.set(command[1:])
        elif command[0] == CLEAR:
            controller.clear()
        status[0] = controller.step()
        sink.write(controller.outputs)
        sink.write(status)

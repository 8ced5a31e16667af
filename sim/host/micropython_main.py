# Runs on MicroPython: evaluates each row of lanes in one file, and writes the answers to another.
#
# Both files hold native 32-bit integers. A row of answers has the outputs, then the status.
#
# mypy: ignore-errors
# ruff: noqa: PTH123

import sys
from array import array

folder, module, path, source_name, sink_name = sys.argv[1:]
sys.path[:] = [folder]
controller = __import__(module).Controller(viper=path == "viper")
status = array("i", [0])
with open(source_name, "rb") as source, open(sink_name, "wb") as sink:
    while source.readinto(controller.inputs):
        status[0] = controller.evaluate()
        sink.write(controller.outputs)
        sink.write(status)

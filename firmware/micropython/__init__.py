"""The controller for MicroPython: a generated module of tables, and the runtime in device/."""

from empc.firmware.micropython.tables import micropython_table_bytes
from empc.firmware.micropython.writer import MAIN, REBUILD, micropython_modules, write_micropython

__all__ = ["MAIN", "REBUILD", "micropython_modules", "micropython_table_bytes", "write_micropython"]

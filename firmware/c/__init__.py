"""The controller as a C99 library: a generated header and tables, and a hand-written runtime."""

from empc.firmware.c.tables import c_table_bytes
from empc.firmware.c.writer import write_c, write_packaging
from empc.firmware.templates import c_prefix, c_stem

__all__ = ["c_prefix", "c_stem", "c_table_bytes", "write_c", "write_packaging"]

"""The controller as a C99 library: a generated header and tables, and a hand-written runtime."""

from empc.firmware.c.writer import c_prefix, c_stem, write_c

__all__ = ["c_prefix", "c_stem", "write_c"]

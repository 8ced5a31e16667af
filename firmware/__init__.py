"""Runtimes for processors, and the writers of their tables."""

from pathlib import Path

LINK_SOURCE = Path(__file__).with_name("link") / "empc_link.c"  # the serial link's device end

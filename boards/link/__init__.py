"""The host end of the serial link."""

from empc.boards.link.device import Device, connect

__all__ = ["Device", "connect"]

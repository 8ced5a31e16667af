"""The device end of the serial link, as gateware."""

from empc.hdl.link.bridge import SerialBridge
from empc.hdl.link.protocol import BAUD

__all__ = ["BAUD", "SerialBridge"]

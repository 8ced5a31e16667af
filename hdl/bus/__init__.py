"""Bus interfaces around any core. docs/buses.md describes them."""

from empc.hdl.bus.axi import Axi4Lite, Axi4Stream
from empc.hdl.bus.wishbone import Wishbone

__all__ = ["Axi4Lite", "Axi4Stream", "Wishbone"]

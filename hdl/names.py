"""The exported core's name, for those that have no need of Amaranth."""

from empc.base.names import identifier
from empc.synth.fixed.controller import FixedController


def module_name(controller: FixedController) -> str:
    """The suffix keeps the name clear of Verilog's keywords."""
    return f"{identifier(controller.name)}_core"

"""The ports of a core. They depend on the numbers of parameters and outputs alone."""

from amaranth import signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import LANE_BITS

STATUS_BITS = 2
DIGEST_BITS = 32


def core_signature(controller: FixedController) -> wiring.Signature:
    """`i` carries a lane per parameter; `o` carries `lanes`, one per output, and `status`."""
    sample = data.ArrayLayout(signed(LANE_BITS), len(controller.parameters))
    outputs = data.ArrayLayout(signed(LANE_BITS), len(controller.outputs))
    result = data.StructLayout({"lanes": outputs, "status": STATUS_BITS})
    return wiring.Signature(
        {
            "i": In(stream.Signature(sample)),
            "o": Out(stream.Signature(result)),
            "digest": Out(DIGEST_BITS),
        }
    )

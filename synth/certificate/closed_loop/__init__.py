"""The closed-loop certificate: the integer controller keeps the constraints for ever.

The controller sees the *measurement* q = x + e, where e is the sensor's noise and the rounding to a
word. In these terms q⁺ = Aq + Bû(q) + Ew + e⁺ − Ae, so e is one more small disturbance and is never
multiplied by the law's steep gains. The proof shows, leaf by leaf of the integer tree, that q⁺ is
in the feasible set whenever q is. It reads that set as a mere candidate, so it trusts neither the
partition nor the design that led to it. A max–min law is proved region by region instead, from its
error certificate, and so shares that one's assumptions.
"""

from typing import TYPE_CHECKING

from empc.base.lazy import loaded_on_use

__all__ = ["ASSUMPTIONS", "ClosedLoop", "CounterExample", "certify_loop"]

if TYPE_CHECKING:
    from empc.synth.certificate.closed_loop.assumptions import ASSUMPTIONS
    from empc.synth.certificate.closed_loop.certify import certify_loop
    from empc.synth.certificate.closed_loop.result import ClosedLoop, CounterExample
else:
    __getattr__ = loaded_on_use(
        __name__,
        {
            "synth.certificate.closed_loop.assumptions": "ASSUMPTIONS",
            "synth.certificate.closed_loop.certify": "certify_loop",
            "synth.certificate.closed_loop.result": "ClosedLoop CounterExample",
        },
    )

"""The pipeline stages that compute. Each adds its logic to the module `m`."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value, signed

from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import NOT_A_NUMBER, word_limit


def delayed(m: Module, value: Value, name: str, shape: Shape | None = None) -> Signal:
    """`value` a cycle later, in a data register: one that a reset leaves alone."""
    register = Signal(shape or value.shape(), name=name, reset_less=True)
    m.d.sync += register.eq(value)
    return register


def exceeds(value: Value, bits: int) -> Value:
    """Whether |value| > word_limit(bits), found without a carry chain."""
    if len(value) < bits:
        return Const(0)
    low, high = value[: bits - 1], value[bits - 1 :]
    return high.any() & ~(high.all() & low.any())


def extreme(negative: Value, bits: int) -> Value:
    limit = word_limit(bits)
    return Mux(negative, Const(-limit, signed(bits)), Const(limit, signed(bits)))


def admit(
    m: Module, controller: FixedController, lanes: Sequence[Value], accept: Value
) -> tuple[list[Signal], Value, Signal]:
    """The saturated and mirrored words, and whether they were mirrored or out of range.

    The words hold from two cycles after `accept`, the flags from one, until the next `accept`.
    """
    bits, axis = controller.input_bits, controller.mirror_axis
    held = [Signal(signed(bits), name=f"held{i}", reset_less=True) for i in range(len(lanes))]
    beyond = [exceeds(lane, bits) for lane in lanes]
    out_of_range = Signal(name="out_of_range", reset_less=True)
    with m.If(accept):
        m.d.sync += out_of_range.eq(Cat(beyond).any())
        for word, lane, is_beyond in zip(held, lanes, beyond, strict=True):
            saturated = Mux(lane == NOT_A_NUMBER, 0, extreme(lane[-1], bits))
            m.d.sync += word.eq(Mux(is_beyond, saturated, lane))
    if axis is None:
        return held, Const(0), out_of_range
    mirrored = held[axis][-1]
    words = [
        delayed(m, Mux(mirrored, -word, word), f"word{i}", signed(bits))
        for i, word in enumerate(held)
    ]
    return words, mirrored, out_of_range


def multiply_add(m: Module, row: Sequence[Value], words: Sequence[Value], bits: int) -> Signal:
    """c·q + d for the row (c, d), a cycle later. The sum must fit `bits` signed bits."""
    *gains, constant = row
    terms = []
    for i, (gain, word) in enumerate(zip(gains, words, strict=True)):
        exact = gain * word
        # Without `keep`, Yosys's iCE40 DSP mapping drops one of two products that feed an adder.
        product = Signal(
            signed(min(len(exact), bits)), name=f"product{i}", reset_less=True, attrs={"keep": 1}
        )
        m.d.sync += product.eq(exact)
        terms.append(product)
    terms.append(delayed(m, constant, "constant"))
    total = Signal(signed(bits), name="total")
    m.d.comb += total.eq(_balanced_sum(terms))
    return total


def scale_and_clamp(m: Module, total: Value, shift: Value, negate: Value, bits: int) -> Value:
    """The output word of `bits` bits for `total` >> `shift`, two cycles later."""
    scaled = delayed(m, delayed(m, total, "law_total") >> delayed(m, shift, "law_shift"), "scaled")
    inside = Mux(negate, -scaled, scaled)
    return Mux(exceeds(scaled, bits), extreme(scaled[-1] ^ negate, bits), inside)


def _balanced_sum(terms: Sequence[Value]) -> Value:
    half = len(terms) // 2
    return _balanced_sum(terms[:half]) + _balanced_sum(terms[half:]) if half else terms[0]

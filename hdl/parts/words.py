"""A core's first and last stages: from lanes to words, and from sums and leaves to a result."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

from empc.hdl.parts.pace import Pace
from empc.synth.fixed.tree import TreeController
from empc.synth.fixed.words import NOT_A_NUMBER, Status, word_limit


def admit(
    pace: Pace, controller: TreeController, lanes: Sequence[Value], accept: Value
) -> tuple[list[Signal], Value, Signal]:
    """The saturated and mirrored words, and whether they were mirrored or out of range.

    The flags are there in the first beat after `accept`. So are the words, unless the controller
    has a mirror axis: then they come in the second. All hold until the next sample replaces them.
    """
    m, bits, axis = pace.m, controller.input_bits, controller.mirror_axis
    held, out_of_range = hold(m, bits, lanes, accept)
    if axis is None:
        return held, Const(0), out_of_range
    mirrored = held[axis][-1]
    words = [
        pace.delayed(Mux(mirrored, -word, word), f"word{i}", signed(bits))
        for i, word in enumerate(held)
    ]
    return words, mirrored, out_of_range


def admit_at_once(
    m: Module, controller: TreeController, lanes: Sequence[Value], accept: Value
) -> tuple[list[Signal], Value, Signal]:
    """As `admit`, but the lanes are mirrored on their way in, so all is there in the first beat."""
    bits, axis = controller.input_bits, controller.mirror_axis
    if axis is None:
        held, out_of_range = hold(m, bits, lanes, accept)
        return held, Const(0), out_of_range
    negate, mirrored = lanes[axis][-1] & lanes[axis][:-1].any(), Signal(reset_less=True)
    with m.If(accept):
        m.d.sync += mirrored.eq(negate)
    held, out_of_range = hold(m, bits, lanes, accept, negate)
    return held, mirrored, out_of_range


def hold(
    m: Module, bits: int, lanes: Sequence[Value], accept: Value, negate: Value | None = None
) -> tuple[list[Signal], Signal]:
    """The saturated words of the last sample accepted, and whether it was out of range."""
    held = [Signal(signed(bits), name=f"held{i}", reset_less=True) for i in range(len(lanes))]
    beyond = [_exceeds(lane, bits) for lane in lanes]
    out_of_range = Signal(name="out_of_range", reset_less=True)
    with m.If(accept):
        m.d.sync += out_of_range.eq(Cat(beyond).any())
        for word, lane, is_beyond in zip(held, lanes, beyond, strict=True):
            sign, inside = lane[-1], lane
            if negate is not None:
                sign, inside = sign ^ negate, Mux(negate, -lane[:bits], lane[:bits])
            saturated = Mux(lane == NOT_A_NUMBER, 0, _extreme(sign, bits))
            m.d.sync += word.eq(Mux(is_beyond, saturated, inside))
    return held, out_of_range


def scale_and_clamp(
    pace: Pace, total: Value, shift: Value, negate: Value, bits: int, beats: int = 2
) -> Value:
    """The output word of `bits` bits for `total` >> `shift`, one or two `beats` later.

    `negate` is read in that later beat.
    """
    shifted = pace.delayed(total, "law_total") >> pace.delayed(shift, "law_shift")
    scaled = pace.delayed(shifted, "scaled", beats=beats - 1)
    inside = Mux(negate, -scaled, scaled)
    return Mux(_exceeds(scaled, bits), _extreme(scaled[-1] ^ negate, bits), inside)


def saturated(value: Value, bits: int) -> Value:
    return Mux(_exceeds(value, bits), _extreme(value[-1], bits), value)


def status_of(leaf: Value, out_of_range: Value, leaf_scale: int = 1) -> Value:
    """The status for a leaf of the status tree that is stored times `leaf_scale`."""
    beyond = out_of_range | (leaf == Status.OUT_OF_RANGE * leaf_scale)
    return Mux(beyond, Status.OUT_OF_RANGE, Mux(leaf.any(), Status.INFEASIBLE, Status.OK))


def _exceeds(value: Value, bits: int) -> Value:
    """Whether |value| > word_limit(bits), found without a carry chain."""
    if len(value) < bits:
        return Const(0)
    low, high = value[: bits - 1], value[bits - 1 :]
    return high.any() & ~(high.all() & low.any())


def _extreme(negative: Value, bits: int) -> Value:
    limit = word_limit(bits)
    return Mux(negative, Const(-limit, signed(bits)), Const(limit, signed(bits)))

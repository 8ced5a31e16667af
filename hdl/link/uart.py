"""A UART with 8 data bits, no parity and one stop bit. A bit lasts `divisor` cycles."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import cdc, stream, wiring
from amaranth.lib.wiring import In, Out

MIN_DIVISOR = 8  # below it, a bit is not sampled near its middle


def _bit_timer(m: Module, divisor: int, running: Value, first: int) -> Value:
    """Ticks in cycle `first` of `running`, counted from 1, then every `divisor` cycles."""
    # Counting up from zero keeps the iCE40's carry chain in one piece.
    timer = Signal(range(divisor))
    wraps = Signal()
    tick = Signal()
    m.d.sync += [timer.eq(timer + 1), wraps.eq(timer == divisor - 2), tick.eq(timer == first - 2)]
    with m.If(wraps | ~running):
        m.d.sync += timer.eq(0)
    return tick


class Receiver(wiring.Component):  # type: ignore[misc]
    """Offers each byte for one cycle. One with a low stop bit is dropped."""

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__({"rx": In(1, init=1), "o": Out(stream.Signature(8, always_ready=True))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line = Signal(init=1)
        m.submodules.synchronizer = cdc.FFSynchronizer(self.rx, line, init=1)
        running = Signal()
        tick = _bit_timer(m, self._divisor, running, self._divisor // 2)
        # Filled with ones, so the start bit's arrival at the far end counts the bits.
        bits = Signal(9, init=-1)
        started = Signal()
        m.d.sync += self.o.valid.eq(0)
        m.d.comb += self.o.payload.eq(bits[1:])
        with m.If(~running):
            m.d.sync += [running.eq(~line), bits.eq(-1), started.eq(0)]
        with m.Elif(tick & ~bits[0]):
            m.d.sync += [running.eq(0), self.o.valid.eq(line)]
        with m.Elif(tick):
            m.d.sync += [running.eq(started | ~line), bits.eq(Cat(bits[1:], line)), started.eq(1)]
        return m


class Transmitter(wiring.Component):  # type: ignore[misc]
    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__({"i": In(stream.Signature(8)), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        running = Signal()
        tick = _bit_timer(m, self._divisor, running, self._divisor)
        bits = Signal(8)
        sent = Signal(range(10))
        m.d.comb += self.i.ready.eq(~running)
        with m.If(~running):
            m.d.sync += [running.eq(self.i.valid), self.tx.eq(~self.i.valid)]
            m.d.sync += [bits.eq(self.i.payload), sent.eq(0)]
        with m.Elif(tick):
            m.d.sync += [Cat(self.tx, bits).eq(Cat(bits, 1)), sent.eq(sent + 1)]
            m.d.sync += running.eq(sent != 9)
        return m

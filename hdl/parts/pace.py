"""The pace of a core's pipeline.

A *beat* is the time for which a pipeline stage holds its data. It lasts one clock cycle for each
*pass* that the multipliers need over a row.
"""

from amaranth import Const, Module, Shape, Signal, Value


class Pace:
    """`phase` has one bit per pass, of which one is high. `tick` is high in a beat's last cycle."""

    def __init__(self, m: Module, passes: int, restart: Value | None = None) -> None:
        self.m = m
        self.phase = Const(1)
        if passes > 1:
            self.phase = Signal(passes, init=1, name="phase")
            m.d.sync += self.phase.eq(self.phase.rotate_left(1))
            if restart is not None:
                with m.If(restart):
                    m.d.sync += self.phase.eq(1)
        self.tick = self.phase[-1]

    def load(self, register: Value, value: Value) -> None:
        """Give `register` this value for the next beat."""
        if len(self.phase) == 1:
            self.m.d.sync += register.eq(value)
        else:
            with self.m.If(self.tick):
                self.m.d.sync += register.eq(value)

    def delayed(
        self, value: Value, name: str, shape: Shape | None = None, beats: int = 1
    ) -> Signal:
        """`value` some beats later, in data registers: those that a reset leaves alone."""
        for _ in range(beats):
            register = Signal(shape or value.shape(), name=name, reset_less=True)
            self.load(register, value)
            value = register
        return value

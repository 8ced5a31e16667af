import pytest
from amaranth import Module
from amaranth.sim import Simulator

from empc.hdl.link.uart import Receiver, Transmitter


@pytest.mark.parametrize("divisor", [9, 128, 129, 868])
def test_a_bit_lasts_divisor_cycles_and_a_glitch_is_no_byte(divisor):
    m = Module()
    m.submodules.sender = sender = Transmitter(divisor)
    m.submodules.receiver = receiver = Receiver(divisor)

    async def bench(ctx):
        ctx.set(receiver.rx, 0)
        await ctx.tick().repeat(2)
        ctx.set(receiver.rx, 1)
        await ctx.tick().repeat(divisor)
        ctx.set(sender.i.payload, 0x4D)
        ctx.set(sender.i.valid, 1)
        line, received = [], []
        for _ in range(10 * divisor):
            await ctx.tick()
            line.append(ctx.get(sender.tx))
            ctx.set(receiver.rx, line[-1])
            received += [ctx.get(receiver.o.payload)] * ctx.get(receiver.o.valid)
        assert line == [int(level) for level in "0101100101" for _ in range(divisor)]
        assert received == [0x4D]

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()

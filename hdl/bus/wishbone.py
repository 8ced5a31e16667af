"""Wishbone B4, with classic cycles."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from empc.hdl.bus.registers import WORD_BYTES, Registers
from empc.synth.fixed.words import LANE_BITS


class Wishbone(wiring.Component):  # type: ignore[misc]
    """The register map, 32 bits wide with byte granularity. `wb_adr` counts words."""

    def __init__(self, core: wiring.Component) -> None:
        self._registers = Registers(core)
        super().__init__(
            {
                "wb_cyc": In(1),
                "wb_stb": In(1),
                "wb_we": In(1),
                "wb_adr": In(len(self._registers.address)),
                "wb_sel": In(WORD_BYTES),
                "wb_dat_w": In(LANE_BITS),
                "wb_dat_r": Out(LANE_BITS),
                "wb_ack": Out(1),
                "wb_err": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.registers = registers = self._registers
        ends = registers.done & registers.request  # the master may have given up
        m.d.comb += [
            registers.request.eq(self.wb_cyc & self.wb_stb),
            registers.address.eq(self.wb_adr),
            registers.write.eq(self.wb_we),
            registers.write_data.eq(self.wb_dat_w),
            registers.byte_enables.eq(self.wb_sel),
            self.wb_dat_r.eq(registers.read_data),
            self.wb_ack.eq(ends & ~registers.error),
            self.wb_err.eq(ends & registers.error),
        ]
        return m

"""The exported Verilog, simulated with cocotb on Verilator or Icarus."""

from empc.sim.rtl.run import RtlRun, run_rtl

__all__ = ["RtlRun", "run_rtl"]

"""Hardware in the loop: one cocotb suite for whatever answers on a serial port."""

from empc.sim.hil.job import HilReport
from empc.sim.hil.run import run_hil
from empc.sim.hil.simulated import simulated_board

__all__ = ["HilReport", "run_hil", "simulated_board"]

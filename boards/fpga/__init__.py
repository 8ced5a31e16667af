"""FPGA boards: what fits them, and the way from a core to a bitstream."""

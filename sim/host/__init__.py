"""Runs the firmware of a build on this computer: the C, and MicroPython's Unix port."""

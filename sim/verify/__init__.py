"""Checks a finished build against its bit-exact model and an online QP solver."""

from empc.sim.verify.result import Check, Coverage, TreeCoverage, Verification

__all__ = ["Check", "Coverage", "TreeCoverage", "Verification"]

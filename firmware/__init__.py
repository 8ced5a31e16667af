"""Runtimes for processors, and the writers of their tables."""

"""Runs cross-compiled firmware: the bare processor in Unicorn, and whole boards in QEMU."""

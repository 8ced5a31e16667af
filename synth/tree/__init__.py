"""Search trees over a partition, in floating point."""

"""From a checked problem to its mpQP."""

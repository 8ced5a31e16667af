"""The cost, the set and the gain that stand for all beyond the horizon."""

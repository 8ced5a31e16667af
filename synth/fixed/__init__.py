"""The integer controller, and the rounding that produces it."""

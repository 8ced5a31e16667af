"""Slices of a controller, and plots of them. Only `draw` loads matplotlib."""

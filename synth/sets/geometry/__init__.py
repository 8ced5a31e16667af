"""Polytopes and zonotopes."""

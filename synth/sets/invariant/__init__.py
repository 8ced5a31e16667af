"""Invariant sets of linear plants."""

"""Figures as short text."""

from decimal import ROUND_CEILING, Context

BITS_PER_KIB = 8192


def rounded_up(bound: float) -> str:
    """Three digits. To the nearest, a bound could come out smaller than what was proved."""
    return f"{float(Context(3, ROUND_CEILING).create_decimal(f'{bound:.15g}')):g}"

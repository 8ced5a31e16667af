"""How physical values become integer words, and back.

Every interface carries a value in a signed 32-bit *lane*. A lane holds a valid *word* when its
magnitude is within the format's limit. The limit is the same on both sides, so negation is safe.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from empc.base.arrays import Floats, Ints

LANE_BITS = 32
NOT_A_NUMBER = -(2 ** (LANE_BITS - 1))  # the lane that stands for NaN
COUNT_LIMIT = 2**25  # beyond the counts of every converter


class Status(IntEnum):
    OK = 0
    INFEASIBLE = 1
    OUT_OF_RANGE = 2

    def __str__(self) -> str:
        return self.name.lower()


def word_limit(bits: int) -> int:
    return (1 << (bits - 1)) - 1


def saturated(lanes: Ints, limit: int | Ints) -> Ints:
    """The nearest words within ±`limit`, with 0 for NOT_A_NUMBER."""
    is_missing = (lanes == NOT_A_NUMBER) & (lanes < -limit)
    return np.where(is_missing, 0, np.clip(lanes, -limit, limit)).astype(np.int64)


def signed_bits(values: Ints) -> int:
    """The fewest two's-complement bits that hold every entry."""
    return max(int(values.max(initial=0)), ~int(values.min(initial=0))).bit_length() + 1


@dataclass(frozen=True)
class WordFormat:
    """The word q stands for `offset + q·lsb`; the extreme words stand for `min` and `max`."""

    name: str
    min: float
    max: float
    lsb: float
    offset: float

    @property
    def span(self) -> float:
        return self.max - self.min

    @classmethod
    def spanning(cls, name: str, low: float, high: float, bits: int) -> Self:
        limit = word_limit(bits)
        offset, lsb = (high + low) / 2, (high - low) / 2 / limit
        # Rounding must not carry the extreme words past an actuator's limits.
        shrink = 2.0**-52
        while offset + limit * lsb > high or offset - limit * lsb < low:
            lsb *= 1 - shrink
            shrink *= 2
        return cls(name, float(low), float(high), float(lsb), float(offset))


def ends_of(formats: Iterable[WordFormat]) -> Floats:
    """(2, words): the least values, and the greatest."""
    return np.reshape([(word.min, word.max) for word in formats], (-1, 2)).T


def to_lanes(formats: tuple[WordFormat, ...], values: Floats) -> Ints:
    """The nearest words, ties away from zero. Values far out of range saturate their lane."""
    with np.errstate(over="ignore"):
        steps = (values - np.array([f.offset for f in formats])) / [f.lsb for f in formats]
    limit = word_limit(LANE_BITS)
    nearest = np.clip(np.trunc(steps + np.copysign(0.5, steps)), -limit, limit)
    return np.asarray(np.where(np.isnan(steps), NOT_A_NUMBER, nearest), np.int64)


def to_values(formats: tuple[WordFormat, ...], words: Ints) -> Floats:
    offsets, lsbs = np.array([(f.offset, f.lsb) for f in formats]).T
    return np.asarray(offsets + words * lsbs)

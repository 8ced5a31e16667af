"""Eight numbers at a time, one in each *lane*, for kernels that solve eight problems in step.

These functions say what is meant, in NumPy. In a kernel they and the operators + − * / < <= > ==
& | ~ become the processor's vector instructions (`native/vectors.py`).
"""

import numpy as np

from empc.base.arrays import Bools, Floats

LANES = 8


def spread(value: float) -> Floats:
    """`value` in every lane."""
    return np.full(LANES, float(value))


def load(table: Floats, i: int, k: int) -> Floats:
    """`table[i, k]` of a contiguous table (·, ·, LANES). Neither index may be negative."""
    return np.array(table[i, k])


def store(table: Floats, i: int, k: int, lanes: Floats) -> None:
    """The reverse of `load`."""
    table[i, k] = lanes


def gather(matrix: Floats, rows: Floats, column: int) -> Floats:
    """Each lane's row of that column of a contiguous matrix; 0 where the row is negative."""
    return np.array([matrix[int(row), column] if row >= 0 else 0.0 for row in rows])


def where(mask: Bools, chosen: Floats | float, other: Floats | float) -> Floats:
    return np.where(mask, chosen, other)


def magnitude(lanes: Floats) -> Floats:
    return np.abs(lanes)


def any_of(mask: Bools) -> bool:
    return bool(mask.any())

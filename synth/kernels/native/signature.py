"""The types of a kernel's arguments: arrays, numbers, None, and tuples of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np


class ArrayType(NamedTuple):
    dtype: str
    dimensions: int
    layout: str  # "C", "F" or "A" for any strides
    is_writable: bool


class TupleType(NamedTuple):
    items: tuple["Type", ...]
    named: Any = None  # the class of a named tuple


Type = ArrayType | TupleType | str  # a number's dtype, or "none"


def type_of(value: Any) -> Type:
    if isinstance(value, np.ndarray):
        flags, dtype = value.flags, value.dtype
        if dtype.kind in "biuf" and dtype.isnative and flags.aligned:
            layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            return ArrayType(dtype.name, value.ndim, layout, flags.writeable)
    elif isinstance(value, tuple):
        named = type(value) if hasattr(value, "_fields") else None
        return TupleType(tuple(map(type_of, value)), named)
    elif isinstance(value, np.bool_ | np.integer | np.floating):
        return value.dtype.name
    elif isinstance(value, int | float):
        return (
            "bool" if isinstance(value, bool) else "int64" if isinstance(value, int) else "float64"
        )
    elif value is None:
        return "none"
    raise TypeError(f"a kernel takes no such {type(value).__name__}")


def guards(value: Any) -> Iterator[object]:
    """What an entry compares its arguments with: each one's class, and an array's dtype."""
    yield type(value)
    if isinstance(value, np.ndarray):
        yield value.dtype
    elif isinstance(value, tuple):
        for item in value:
            yield from guards(item)

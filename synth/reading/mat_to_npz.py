"""A program that copies the small matrices of a MAT-file: mat_to_npz.py MAT NPZ ENTRIES.

It runs in a process of its own, because SciPy's reader crashes on some damaged files.
"""

import math
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat


def _matrices(name: str, value: Any, entries: int) -> Iterator[tuple[str, Any]]:
    if math.prod(getattr(value, "shape", [entries + 1])) > entries:
        return
    if hasattr(value, "toarray"):  # sparse
        yield name, value.toarray()
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _matrices(f"{name}.{field}", value[field].item(), entries)
    elif value.dtype.kind in "iufc":
        yield name, value


def _convert(source: str, target: str, entries: int) -> None:
    try:
        names = [name for name, shape, _ in whosmat(source) if math.prod(shape) <= entries]
    except TypeError:  # an object, such as a state-space model, has no shape
        names = None
    warnings.filterwarnings("error", "Unreadable variable|We do not support byte ordering")
    variables = loadmat(source, variable_names=names)
    matrices = {
        f"/{name}": matrix  # the slash keeps a name apart from the keywords of savez
        for variable, value in variables.items()
        if not variable.startswith("__") and variable != "None"  # SciPy's name for an object
        for name, matrix in _matrices(variable, value, entries)
    }
    np.savez(target, **matrices)


if __name__ == "__main__":
    _convert(sys.argv[1], sys.argv[2], int(sys.argv[3]))

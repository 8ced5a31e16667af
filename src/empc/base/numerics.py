"""SciPy's routines, each imported at its first call. Most commands need few of them, or none."""

from typing import TYPE_CHECKING

import numpy as np

from empc.base.lazy import loaded_on_call, postpone

__all__ = [
    "KDTree",
    "block_diag",
    "eigh",
    "expm",
    "linprog",
    "matrix_balance",
    "minimize",
    "null_space",
    "pinv",
    "qr",
    "solve_discrete_are",
    "solve_discrete_lyapunov",
    "solve_triangular",
]

if TYPE_CHECKING:
    from scipy.linalg import (
        block_diag,
        eigh,
        expm,
        matrix_balance,
        null_space,
        pinv,
        qr,
        solve_discrete_are,
        solve_discrete_lyapunov,
        solve_triangular,
    )
    from scipy.optimize import linprog, minimize
    from scipy.spatial import KDTree
else:
    # SciPy asks NumPy for each of its names, which would import these and double its start-up.
    postpone(np, "f2py", "testing", "ma", "polynomial")
    _HOMES = {"KDTree": "spatial", "linprog": "optimize", "minimize": "optimize"}
    for _name in __all__:
        globals()[_name] = loaded_on_call(f"scipy.{_HOMES.get(_name, 'linalg')}", _name)

"""SciPy's routines, each imported at its first call. Most commands need few of them, or none.

Three that every build needs are done with NumPy, since importing SciPy would take an eighth of a
small build.
"""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from empc.base.arrays import Floats
from empc.base.lazy import loaded_on_call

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
        eigh,
        expm,
        matrix_balance,
        null_space,
        pinv,
        qr,
        solve_discrete_lyapunov,
    )
    from scipy.optimize import linprog, minimize
    from scipy.spatial import KDTree
else:
    for _module, _names in {
        "linalg": "eigh expm matrix_balance null_space pinv qr solve_discrete_lyapunov",
        "optimize": "linprog minimize",
        "spatial": "KDTree",
    }.items():
        globals().update({n: loaded_on_call(f"scipy.{_module}", n) for n in _names.split()})

_DOUBLINGS = 16  # 2¹⁶ steps let a loop as slow as this die out
_SLOWEST, _ROUND_OFF = 0.999, 1e-14


def block_diag(*blocks: ArrayLike) -> Floats:
    """A vector counts as a row."""
    parts = [np.atleast_2d(np.asarray(block, np.float64)) for block in blocks]
    ends = np.cumsum([part.shape for part in parts], axis=0)
    matrix = np.zeros(ends[-1])
    for part, (row, column) in zip(parts, ends, strict=True):
        matrix[row - len(part) : row, column - part.shape[1] : column] = part
    return matrix


def solve_triangular(upper: ArrayLike, right: Floats) -> Floats:
    """Elimination finds no rows to exchange here, so this is back substitution."""
    return np.asarray(np.linalg.solve(np.triu(np.asarray(upper, np.float64)), right))


def solve_discrete_are(A: Floats, B: Floats, Q: Floats, R: Floats) -> Floats:
    """The stabilising P = Q + A'PA − A'PB(R + B'PB)⁻¹B'PA. In hard cases it can be far off."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        # The structure-preserving doubling algorithm, where it ends at round-off.
        step, reach, P = A, B @ np.linalg.solve(R, B.T), Q
        for _ in range(_DOUBLINGS):
            inner = np.linalg.inv(np.eye(len(A)) + reach @ P)
            reach, P = reach + step @ inner @ reach @ step.T, P + step.T @ P @ inner @ step
            step, P = step @ inner @ step, (P + P.T) / 2
        loop = A - B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        size = np.sqrt(np.outer(np.diag(P), np.diag(P)))
        is_exact = (abs(Q + A.T @ P @ loop - P) <= _ROUND_OFF * size).all()
        if is_exact and abs(np.linalg.eigvals(loop)).max(initial=0) < _SLOWEST:
            return P
    from scipy import linalg

    with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
        return np.asarray(linalg.solve_discrete_are(A, B, Q, R), np.float64)

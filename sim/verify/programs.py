"""Many small linear programs, solved by HiGHS so that no check leans on the compiler's kernels."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_diag, coo_array

from empc.base.arrays import Floats
from empc.synth.kernels.threads import chunks

LinearProgram = tuple[Floats, Floats]  # (A, b): minimise the last entry of x subject to Ax ≤ b

# A call costs far more than a small program, so this many are solved as one.
_BATCH = 64


def minimise_last(programs: list[LinearProgram]) -> list[Floats | None]:
    """The minimiser of each program, or None where HiGHS finds none."""
    return [x for batch in chunks(len(programs), _BATCH) for x in _solve(programs[batch])]


def _solve(programs: list[LinearProgram]) -> list[Floats | None]:
    ends = np.cumsum([matrix.shape[1] for matrix, _ in programs])
    cost = np.zeros(ends[-1])
    cost[ends - 1] = 1
    matrices, limits = zip(*programs, strict=True)
    joined = block_diag([coo_array(matrix) for matrix in matrices])
    result = milp(
        cost,
        constraints=LinearConstraint(joined, ub=np.concatenate(limits)),
        bounds=Bounds(-np.inf, np.inf),
        options={"presolve": False},
    )
    if result.success and result.x is not None:
        return list(np.split(result.x, ends[:-1]))
    if len(programs) == 1:
        return [None]
    half = len(programs) // 2
    return _solve(programs[:half]) + _solve(programs[half:])

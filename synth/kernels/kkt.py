"""The optimality conditions of min ½|v|² subject to M v ≤ D (x, 1), for one active set."""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.jit import kernel

NO_ROW, ALWAYS_TIGHT = -1, -2  # what becomes of a condition that does not depend on x


@kernel
def project(M: Floats, row: int, Q: Floats, size: int, weights: Floats, rest: Floats) -> float:
    """Split M[row] into `weights`·Q[:size] + `rest`, and return the length of the rest."""
    for k in range(len(rest)):
        rest[k] = M[row, k]
        weights[k] = 0.0
    for _ in range(2):  # the second pass restores orthogonality
        for i in range(size):
            along = 0.0
            for k in range(len(rest)):
                along += Q[i, k] * rest[k]
            weights[i] += along
            for k in range(len(rest)):
                rest[k] -= along * Q[i, k]
    length = 0.0
    for k in range(len(rest)):
        length += rest[k] ** 2
    return float(np.sqrt(length))


@kernel
def solve_kkt(
    M: Floats, D: Floats, active: Ints, Q: Floats, L: Floats, v: Floats, conditions: Floats
) -> int:
    """Solve the KKT system; return the active set's size, or -1 if its rows are dependent.

    M[active] = L Q with orthonormal rows Q, which loses half as many digits as the Gram matrix.
    `v` gets the optimiser and `conditions[j]` the affine function that must not be negative: the
    multiplier of an active constraint, the slack of another. Its last column is the size of the
    terms that were summed.
    """
    width, columns = v.shape
    rest = np.empty(width)
    size = 0
    while size < width and active[size] >= 0:
        length = project(M, active[size], Q, size, L[size], rest)
        if length < tolerances.DEPENDENCE:
            return -1
        L[size, size] = length
        for k in range(width):
            Q[size, k] = rest[k] / length
        size += 1

    w = np.empty((size, columns))
    for k in range(width):
        for c in range(columns):
            v[k, c] = 0.0
    scale = 0.0
    for i in range(size):
        for c in range(columns):
            total = D[active[i], c]
            for k in range(i):
                total -= L[i, k] * w[k, c]
            w[i, c] = total / L[i, i]
            scale = max(scale, abs(w[i, c]))
            for k in range(width):
                v[k, c] += Q[i, k] * w[i, c]
    for j in range(len(M)):
        conditions[j, columns] = scale
        for c in range(columns):
            total = D[j, c]
            for k in range(width):
                total -= M[j, k] * v[k, c]
            conditions[j, c] = total
            conditions[j, columns] = max(conditions[j, columns], abs(D[j, c]))
    for i in range(size - 1, -1, -1):
        largest = scale
        for c in range(columns):
            total = -w[i, c]
            for k in range(i + 1, size):
                term = L[k, i] * conditions[active[k], c]
                largest = max(largest, abs(term))
                total -= term
            conditions[active[i], c] = total / L[i, i]
        conditions[active[i], columns] = largest / L[i, i]
    return size


@kernel
def condition_rows(conditions: Floats, rows: Floats, place: Ints) -> int:
    """Write the conditions that cut the box to `rows`; return their number, or -1 if none holds."""
    n = rows.shape[1] - 1
    count = 0
    for j in range(len(conditions)):
        norm = reach = 0.0
        for k in range(n):
            norm += conditions[j, k] ** 2
            reach += abs(conditions[j, k])
        norm, constant = np.sqrt(norm), conditions[j, n]
        noise = tolerances.CANCELLATION * conditions[j, n + 1]
        if norm <= noise and abs(constant) <= 10 * noise:
            place[j] = ALWAYS_TIGHT
        elif constant > reach + tolerances.TOUCH * norm:
            place[j] = NO_ROW
        elif constant < -reach - tolerances.TOUCH * norm:
            return -1
        else:
            for k in range(n):
                rows[count, k] = -conditions[j, k] / norm
            rows[count, n] = constant / norm
            place[j] = count
            count += 1
    return count


@kernel
def leaving_rows(
    conditions: Floats, active: Ints, weights: Floats, size: int, leaver: int, rows: Floats, at: int
) -> int:
    """Write, from row `at` on, where `leaver` wins the ratio test; return the new row count.

    A constraint that is `weights` times the active ones replaces the one whose multiplier, divided
    by its weight, is least.
    """
    n = rows.shape[1] - 1
    for i in range(size):
        if i == leaver or weights[i] <= tolerances.DEPENDENCE:
            continue
        norm = noise = 0.0
        for c in range(n + 2):
            own, other = conditions[active[leaver], c], conditions[active[i], c]
            own, other = own / weights[leaver], other / weights[i]
            if c < n:
                rows[at, c] = own - other
                norm += (own - other) ** 2
            elif c == n:
                rows[at, c] = other - own
            else:
                noise = tolerances.CANCELLATION * (own + other)
        norm = np.sqrt(norm) + noise + 1e-300
        rows[at, n] += 10 * noise + tolerances.TOUCH * norm
        for c in range(n + 1):
            rows[at, c] /= norm
        at += 1
    return at

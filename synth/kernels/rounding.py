"""Integer planes that lie as close as possible to real ones.

A plane's scale is free, and some scales round far better than others: the best integer vector of b
bits is about as accurate as plain rounding to b·n/(n − 1). It is a short vector of the integer
lattice under a metric in which moving along the normal is cheap, so lattice reduction finds it.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.kernels.jit import kernel

# The search stops when a plane has moved by this share of what it may.
_CLOSE_ENOUGH = 1e-7
_MOST_STEPS, _MOST_SWAPS = 100, 2000


@kernel
def _dot(left: Floats, i: int, right: Floats, j: int) -> float:
    total = 0.0
    for k in range(left.shape[1]):
        total += left[i, k] * right[j, k]
    return total


@kernel
def reduce_basis(basis: Floats, images: Floats) -> None:
    """Shorten the `images` by integer row operations, and do the same to `basis`.

    The method is that of Lenstra, Lenstra and Lovász (1982).
    """
    n, width = images.shape
    upright, i = images.copy(), 1  # each image, less its parts along those before it
    for _ in range(_MOST_SWAPS):
        if i >= n:
            return
        for k in range(width):
            upright[0, k] = images[0, k]
        ratio = 0.0
        for j in range(i - 1, -1, -1):
            exact = _dot(images, i, upright, j) / _dot(upright, j, upright, j)
            whole = np.rint(exact)
            ratio = exact - whole if j == i - 1 else ratio
            for k in range(n):
                basis[i, k] -= whole * basis[j, k]
            for k in range(width):
                images[i, k] -= whole * images[j, k]
        for k in range(width):
            upright[i, k] = images[i, k]
        for j in range(i):
            along = _dot(upright, i, upright, j) / _dot(upright, j, upright, j)
            for k in range(width):
                upright[i, k] -= along * upright[j, k]
        if _dot(upright, i, upright, i) < (0.99 - ratio**2) * _dot(upright, i - 1, upright, i - 1):
            for k in range(n):
                basis[i, k], basis[i - 1, k] = basis[i - 1, k], basis[i, k]
            for k in range(width):
                images[i, k], images[i - 1, k] = images[i - 1, k], images[i, k]
            i = max(i - 1, 1)
        else:
            i += 1


@kernel
def integer_normals(normals: Floats, tilts: Floats, limit: int) -> Ints:
    """For each unit normal a, an integer vector c within ±`limit` with |tilt·c| / (a·c) small."""
    count, n = normals.shape
    chosen = np.zeros((count, n), np.int64)
    basis, images, trial = np.empty((n, n)), np.empty((n, n + 1)), np.empty((1, n))
    for p in range(count):
        largest = weight = 0.0
        for i in range(n):
            largest = max(largest, abs(normals[p, i]))
            weight += _dot(tilts[p], i, tilts[p], i)
            for k in range(n):
                basis[i, k] = i == k
        weight, least = np.sqrt(weight) + 1e-100, np.inf
        for k in range(n):
            chosen[p, k] = np.rint(limit * normals[p, k] / largest)

        for _ in range(_MOST_STEPS):
            weight /= 2
            for i in range(n):
                images[i, n] = weight * _dot(basis, i, normals, p)
                for k in range(n):
                    images[i, k] = _dot(basis, i, tilts[p], k)
            reduce_basis(basis, images)

            # Try the best so far, each basis vector, and the sum and difference of each pair.
            any_fits = False
            for pair in range(-1, n * n):
                i, j = pair // n, pair % n
                size = 0.0
                for k in range(n):
                    trial[0, k] = (
                        chosen[p, k] if pair < 0 else basis[i, k] + np.sign(j - i) * basis[j, k]
                    )
                    size = max(size, abs(trial[0, k]))
                if size > limit:
                    continue
                any_fits = any_fits or pair >= 0
                along, cost = _dot(trial, 0, normals, p), 0.0
                for k in range(n):
                    cost += _dot(trial, 0, tilts[p], k) ** 2
                if cost < least * along**2:
                    least = cost / along**2
                    for k in range(n):
                        chosen[p, k] = np.sign(along) * trial[0, k]
            if not any_fits or least < _CLOSE_ENOUGH**2:
                break
    return chosen

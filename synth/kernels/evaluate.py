"""The integer arithmetic that every back end must reproduce. It runs with or without numba."""

import numpy as np

from empc.base.arrays import Ints
from empc.synth.kernels.jit import optional_kernel, part_of_kernel


@part_of_kernel
def _affine(row: Ints, words: Ints) -> int:
    total = row[-1]
    for i in range(len(words)):
        total += row[i] * words[i]
    return total  # type: ignore[no-any-return]


@optional_kernel(batched=1)
def descend(nodes: Ints, planes: Ints, leaves_below: Ints, root: int, words: Ints) -> Ints:
    """For each row of `words`, the value of the leaf that it reaches and that leaf's number."""
    found = np.empty((len(words), 2), np.int64)
    for sample in range(len(words)):
        link, number = root, 0
        while link >= 0:
            if _affine(planes[nodes[link, 0]], words[sample]) >= 0:
                number += leaves_below[link]
                link = nodes[link, 2]
            else:
                link = nodes[link, 1]
        found[sample, 0] = ~link
        found[sample, 1] = number
    return found


@optional_kernel(batched=2)
def apply_laws(laws: Ints, shifts: Ints, limit: int, chosen: Ints, words: Ints) -> Ints:
    """(samples, outputs): (c·q + d) >> shift with each `chosen` law, clamped to ±`limit`."""
    outputs = np.empty((len(words), laws.shape[1]), np.int64)
    for sample in range(len(words)):
        law = chosen[sample]
        for j in range(laws.shape[1]):
            value = _affine(laws[law, j], words[sample]) >> shifts[law, j]
            outputs[sample, j] = min(max(value, -limit), limit)
    return outputs


@part_of_kernel
def _value(rows: Ints, shifts: Ints, row: int, sign: int, z: Ints) -> int:
    total = 0
    for k in range(len(z)):
        total += rows[row, k] * z[k]
    return int((sign * total + rows[row, -1]) >> shifts[row])


@optional_kernel(batched=1)
def max_min_results(
    rows: Ints, shifts: Ints, mirrors: Ints, roots: Ints, nodes: Ints, entries: Ints, z: Ints
) -> Ints:
    """As `MaxMinController.trace`. An entry's ending is 1 for a term, and 2 for a leaf."""
    found = np.empty((len(z), len(roots), 4), np.int64)
    for sample in range(len(z)):
        x = z[sample]
        for function in range(len(roots)):
            link, mirror = roots[function], mirrors[function]
            sign = -1 if mirror >= 0 and _value(rows, shifts, mirror, 1, x) < 0 else 1
            while link >= 0:
                link = nodes[link, 2 if _value(rows, shifts, nodes[link, 0], sign, x) >= 0 else 1]
            most = least = largest = lowest = -1
            for entry in range(~link, len(entries)):
                value = _value(rows, shifts, entries[entry, 0], sign, x)
                if lowest < 0 or value < least:
                    least, lowest = value, entry
                if entries[entry, 1]:
                    if largest < 0 or least > most:
                        most, largest = least, lowest
                    lowest = -1
                if entries[entry, 1] == 2:
                    break
            result = found[sample, function]
            result[0], result[1], result[2], result[3] = most, sign, ~link, largest
    return found

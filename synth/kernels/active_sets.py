"""The active sets that the walk has seen, in a hash table of their keys (`mpqp/walk.py`).

The keys are random, so each is its own hash. The table's length is a power of two, at least half
of its places are free, and those hold 0.
"""

import numpy as np
from numpy.typing import NDArray

from empc.base.arrays import Ints
from empc.synth.kernels.jit import kernel

Keys = NDArray[np.uint64]


@kernel
def _is_new(table: Keys, key: np.uint64) -> bool:
    """Enter the key, without its last bit, unless it is there."""
    entry, place = key | np.uint64(1), np.int64(key >> np.uint64(1)) & (len(table) - 1)
    while table[place] != 0 and table[place] != entry:
        place = (place + 1) & (len(table) - 1)
    is_new, table[place] = table[place] == 0, entry
    return bool(is_new)


@kernel
def remember(table: Keys, keys: Keys) -> None:
    """Enter all the keys."""
    for key in keys:
        _is_new(table, key)


@kernel
def unseen_sets(
    sets: Ints, keys: Keys, moves: Ints, key_of: Keys, is_symmetric: bool, table: Keys
) -> tuple[Ints, Keys]:
    """The sets that the `moves` lead to and that are not yet in the table, and their keys.

    `key_of` has each constraint's key. Each set is in falling order.
    """
    width, half, count = sets.shape[1], np.uint64(32), 0
    found, found_keys = np.empty((len(moves), width), np.int64), np.empty(len(moves), np.uint64)
    for move in range(len(moves)):
        source, added, dropped = moves[move, 0], moves[move, 1], moves[move, 2]
        key = keys[source] ^ key_of[added] ^ key_of[dropped]
        if not _is_new(table, min(key, key << half | key >> half) if is_symmetric else key):
            continue
        taken = 0
        for i in range(width):
            taken += taken < width and sets[source, taken] == dropped
            old = sets[source, taken] if taken < width else -1
            found[count, i] = max(old, added)
            if added > old:
                added = -1
            else:
                taken += 1
        found_keys[count] = key
        count += 1
    return found[:count], found_keys[:count]

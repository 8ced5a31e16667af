"""Seeded damage to a good file."""

import random


def mutations(good, count, pieces=(), seed=0):
    """`count` copies of `good`, each with up to three bytes or stretches changed, cut or added."""
    rng = random.Random(seed)
    for _ in range(count):
        data = bytearray(good)
        for _ in range(rng.randint(1, 3)):
            at, source = rng.randrange(len(data) + 1), rng.randrange(len(good))
            new = rng.choice([b"", rng.randbytes(1), good[source : source + 8], *pieces])
            data[at : at + rng.choice([0, 1, 1, 5])] = new
        yield bytes(data)

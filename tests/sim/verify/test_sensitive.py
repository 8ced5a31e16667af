import itertools
from dataclasses import replace

import numpy as np

from empc.sim.verify.vectors.gather import make_vectors
from tests.support.cart import cart_design


def single_bit_faults(controller):
    for name in ("planes", "laws"):
        table = getattr(controller, name)
        for place in np.ndindex(table.shape):
            for bit in range(int(table[place]).bit_length() + 1):
                faulty = table.copy()
                faulty[place] ^= 1 << bit
                yield replace(controller, **{name: faulty})


def test_the_vectors_show_nearly_every_flipped_bit_that_any_word_shows():
    design = cart_design(input_bits=8)
    every_word = np.array(list(itertools.product(range(-127, 128), repeat=2)))
    vectors = make_vectors(design, samples=0)[0]

    def shown(faults, lanes):
        right = np.column_stack(design.controller.evaluate_lanes(lanes))
        return np.array([(np.column_stack(f.evaluate_lanes(lanes)) != right).any() for f in faults])

    faults = np.array(list(single_bit_faults(design.controller)))
    caught = shown(faults, vectors)
    missed = shown(faults[~caught], every_word).sum()
    assert missed <= 0.01 * caught.sum()

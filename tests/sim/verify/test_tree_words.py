import itertools
from dataclasses import replace

import numpy as np
import pytest

from empc.sim.verify.vectors import lattice
from empc.sim.verify.vectors.lattice import NoPoint, integer_points
from empc.sim.verify.vectors.tree_words import leaf_words, straddling_words
from tests.support.random_tables import random_controller


def boxed(rows, limit):
    identity = np.eye(rows.shape[1] - 1, dtype=np.int64)
    box = np.column_stack([np.vstack([identity, -identity]), np.full(2 * len(identity), limit)])
    return np.vstack([rows, box])


def slivers(rng, size, limit, count):
    """Cells of a volume near 1 and of very unequal sides, each around a hidden integer point."""
    for _ in range(count):
        gains = rng.integers(-(2**21), 2**21, (size, size))
        exponents = rng.uniform(-12, 12, size)
        widths = (2 ** (20 + exponents - exponents.mean())).astype(np.int64)
        low = gains @ rng.integers(-limit, limit, size) - rng.integers(widths + 1)
        yield boxed(np.block([[gains, -low[:, None]], [-gains, (low + widths)[:, None]]]), limit)


@pytest.mark.parametrize(("size", "bits"), [(1, 16), (2, 16), (4, 16), (4, 24), (6, 16)])
def test_a_point_hidden_in_a_sliver_is_found(size, bits):
    cells = list(slivers(np.random.default_rng(size), size, 2 ** (bits - 1) - 1, 20))
    for cell, point in zip(cells, integer_points(cells), strict=True):
        assert not isinstance(point, NoPoint)
        assert (cell @ [*point, 1] >= 0).all()


def test_a_long_cell_between_two_lattice_planes_is_empty():
    cell = boxed(np.array([[3000, 6000, -9000, -1], [-3000, -6000, 9000, 2999]]), 32767)
    assert integer_points([cell]) == [NoPoint.EMPTY]


def test_a_search_that_gives_up_does_not_claim_emptiness(monkeypatch):
    monkeypatch.setattr(lattice, "_BRANCH_NODES", 0)
    monkeypatch.setattr(lattice, "_REDUCTION_STEPS", 0)
    found = integer_points(list(slivers(np.random.default_rng(0), 4, 32767, 10)))
    assert any(point is NoPoint.UNDECIDED for point in found)
    assert not any(point is NoPoint.EMPTY for point in found)


@pytest.mark.parametrize(
    ("parameters", "input_bits", "plane_bits", "mirror_axis"),
    [(1, 6, 4, None), (2, 6, 20, 1), (3, 4, 2, 0), (3, 5, 12, None), (6, 2, 8, 3)],
)
def test_the_leaves_reached_are_those_that_hold_a_word(
    parameters, input_bits, plane_bits, mirror_axis
):
    controller = random_controller(
        3, parameters, 1, 8, input_bits, plane_bits=plane_bits, mirror_axis=mirror_axis
    )
    root, limit = controller.law_root, controller.input_limit
    every_word = np.array(list(itertools.product(range(-limit, limit + 1), repeat=parameters)))
    leaves = controller.leaf_numbers(root, every_word)
    found = leaf_words(controller, root)
    assert controller.leaf_numbers(root, found.words).tolist() == sorted(set(leaves))
    assert found.empty == controller.leaf_count(root) - len(set(leaves))
    if mirror_axis is not None:
        off_axis = found.words[found.words[:, mirror_axis] > 0]
        mirrored = leaves[every_word[:, mirror_axis] < 0]
        assert set(controller.leaf_numbers(root, -off_axis)) == set(mirrored)


def test_neighbours_lie_on_both_sides_of_their_plane():
    controller = random_controller(4, parameters=4, depth=7, mirror_axis=2)
    words = leaf_words(controller, controller.law_root).words
    pairs, planes = straddling_words(controller, controller.law_root, words)
    below, above = np.split(pairs, 2)
    rows = controller.planes[planes]
    assert len(planes) == len(words) - 1
    assert (abs(above - below).sum(axis=1) == 1).all()
    assert ((rows[:, :-1] * below).sum(axis=1) + rows[:, -1] < 0).all()
    assert ((rows[:, :-1] * above).sum(axis=1) + rows[:, -1] >= 0).all()


def test_a_root_that_is_a_leaf_has_one_word_and_no_neighbours():
    controller = replace(random_controller(0, depth=0), mirror_axis=0)
    words = leaf_words(controller, controller.law_root).words
    assert len(words) == 1
    assert straddling_words(controller, controller.law_root, words)[0].shape == (0, 3)

"""What the firmware tests share: compiler flags, and shapes of random controllers."""

import numpy as np
from numpy.testing import assert_array_equal

from tests.support.random_max_min import random_max_min
from tests.support.random_tables import random_controller

STRICT = ["-O2", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror"]
SANITIZED = [*STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
SHAPES = {
    "typical": {"parameters": 4, "outputs": 1, "depth": 9, "mirror_axis": 2},
    "no nodes": {"parameters": 1, "outputs": 1, "depth": 0},
    "no status tree": {"depth": 1, "mirror_axis": 0},
    "narrowest": {"input_bits": 2, "output_bits": 2, "plane_bits": 2, "law_bits": 2},
    "32-bit sums": {"input_bits": 15, "output_bits": 12, "plane_bits": 15, "law_bits": 15},
    "halfwords": {"parameters": 4, "outputs": 1, "depth": 8, "plane_bits": 16, "mirror_axis": 3},
    "widest": {
        "parameters": 12,
        "outputs": 3,
        "input_bits": 24,
        "output_bits": 24,
        "plane_bits": 32,
        "law_bits": 32,
        "mirror_axis": 11,
    },
    "mirrored, with a stage": {"depth": 3, "mirror_axis": 1, "previous": 1, "fallbacks": 1},
    "widest stage of a bank": {
        "parameters": 5,
        "depth": 3,
        "input_bits": 24,
        "output_bits": 24,
        "law_bits": 36,
        "previous": 2,
        "fallbacks": 5,
    },
}
MAX_MIN_SHAPES = {
    "max-min": {"parameters": 6, "depth": 5, "terms": 5},
    "max-min, one leaf each": {"parameters": 1, "outputs": 1, "depth": 0, "mirrored": False},
    "max-min, narrowest": {"input_bits": 2, "output_bits": 2, "gain_bits": 2},
    "max-min, 32-bit sums": {"input_bits": 12, "output_bits": 12, "gain_bits": 15, "terms": 1},
    "max-min, widest": {
        "parameters": 12,
        "coordinates": 8,
        "outputs": 4,
        "input_bits": 24,
        "output_bits": 24,
        "gain_bits": 32,
    },
    "max-min, with a stage": {
        "coordinates": 2,
        "coordinate_bits": 12,
        "previous": 1,
        "fallbacks": 2,
    },
}
EVERY_SHAPE = [*SHAPES, *MAX_MIN_SHAPES]


def shaped(seed, shape, **changes):
    """A random controller of either form, by the name of its shape."""
    if shape in SHAPES:
        return random_controller(seed, **SHAPES[shape] | changes)
    return random_max_min(seed, **MAX_MIN_SHAPES[shape] | changes)


def assert_model_answers(controller, lanes, answers):
    for got, wanted in zip(answers, controller.evaluate_lanes(lanes), strict=True):
        assert_array_equal(got, wanted)


def physical_points(controller, count=2000):
    """Values in and around the ranges, with their ends, ties, infinities and NaN mixed in."""
    rng = np.random.default_rng(0)
    columns = []
    for word in controller.parameters:
        special = [word.min, word.max, np.nan, np.inf, -np.inf, 1e30, -1e30]
        special += [word.offset + steps * word.lsb for steps in (-1.5, -0.5, 0.5, 1.5)]
        margin = (word.max - word.min) / 20
        values = rng.uniform(word.min - margin, word.max + margin, count)
        columns.append(np.where(rng.random(count) < 0.2, rng.choice(special, count), values))
    return np.column_stack(columns)

"""What the firmware tests share: compiler flags, and shapes of random controllers."""

from numpy.testing import assert_array_equal

STRICT = ["-O2", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror"]
SANITIZED = [*STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
SHAPES = {
    "typical": {"parameters": 4, "outputs": 1, "depth": 9, "mirror_axis": 2},
    "no nodes": {"parameters": 1, "outputs": 1, "depth": 0},
    "no status tree": {"depth": 1, "mirror_axis": 0},
    "narrowest": {"input_bits": 2, "output_bits": 2, "plane_bits": 2, "law_bits": 2},
    "32-bit sums": {"input_bits": 15, "output_bits": 12, "plane_bits": 15, "law_bits": 15},
    "widest": {
        "parameters": 12,
        "outputs": 3,
        "input_bits": 24,
        "output_bits": 24,
        "plane_bits": 32,
        "law_bits": 32,
        "mirror_axis": 11,
    },
}


def assert_model_answers(controller, lanes, answers):
    for got, wanted in zip(answers, controller.evaluate_lanes(lanes), strict=True):
        assert_array_equal(got, wanted)

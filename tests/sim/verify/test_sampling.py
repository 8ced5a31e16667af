import numpy as np
import pytest

from empc.sim.verify import feasible_words
from empc.synth.fixed.words import to_values
from empc.synth.mpqp.online import solve_online
from tests.support.cart import cart_design


@pytest.mark.parametrize("count", [0, 1, 2001])
def test_there_are_as_many_words_as_asked_and_all_are_feasible(count):
    design = cart_design()
    words = feasible_words(design, count)
    assert words.shape == (count, 2)
    assert solve_online(design.mpqp, to_values(design.controller.parameters, words))[1].all()


def test_half_the_words_are_near_an_edge_and_every_region_is_visited():
    design = cart_design()
    partition, controller = design.partition, design.controller
    x = partition.scaled(to_values(controller.parameters, feasible_words(design, 2000)))
    regions = map(partition.region_rows, range(len(partition)))
    depths = np.array([(rows[:, -1] - x @ rows[:, :-1].T).min(axis=1) for rows in regions])
    to_edge = np.minimum(depths.max(axis=0), 1 - abs(x).max(axis=1)) * controller.input_limit
    assert 0.5 <= np.mean(to_edge < 17 * np.sqrt(2)) < 0.75
    assert len(set(depths.argmax(axis=0))) == len(partition)

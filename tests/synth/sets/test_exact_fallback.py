import itertools

import numpy as np
import pytest

from empc.synth.sets import Polytope
from empc.synth.sets.geometry.lattice import Lattice


def test_exact_arithmetic_takes_over_when_every_vertex_graph_tears(monkeypatch):
    monkeypatch.setattr(Lattice, "is_whole", lambda self: False)
    diamond = Polytope(np.array(list(itertools.product([-1, 1], repeat=4))), np.ones(16))
    assert diamond.volume() == pytest.approx(2**4 / 24)

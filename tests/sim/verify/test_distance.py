import numpy as np
import pytest

from empc.sim.verify.distance import feasible_distance
from empc.synth.mpqp.program import MpQP


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_distances_to_a_half_plane(unit):
    """θ₁ + θ₂/unit ≤ z/unit ≤ 1, with θ₁ ≤ 2 and a zero row."""
    qp = MpQP(
        H=np.eye(1),
        f=np.zeros(1),
        F=np.zeros((1, 2)),
        A=np.array([[-1 / unit], [1.0], [0.0]]),
        b=np.array([0.0, unit, 1.0]),
        B=np.array([[-1.0, -1 / unit], [0.0, 0.0], [0.0, 0.0]]),
        theta_min=np.full(2, -np.inf),
        theta_max=np.array([2.0, np.inf]),
        output_min=np.array([-np.inf]),
        output_max=np.array([unit]),
        parameter_names=("a", "b"),
        output_names=("z",),
    )
    theta = np.array([[0, 0], [1, 1], [1, 1e-6], [3, -9]]) * [1, unit]
    distances = feasible_distance(qp, np.array([4, 6 * unit]), theta)
    assert distances == pytest.approx([0, 0.1, 1e-7, 0.25], abs=1e-10)

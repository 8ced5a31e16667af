"""The loops that a device is tested in, against the plant and the host's memory."""

import numpy as np
from numpy.testing import assert_allclose

from empc.sim.hil.loops import linear_loop
from empc.synth.problem import Memory, Problem, formulate
from empc.synth.problem.formulation.description.mpc import Mpc


def test_delays_integrators_references_and_previews_follow_the_loop():
    A, B, F = np.array([[0.9, 0.1], [0, 0.8]]), np.array([0.1, 0.5]), np.array([0.2, -0.1])
    problem = Problem(
        plant={"A": A, "B": B, "F": F, "dt": 0.1, "delay": 2},
        cost={"Q": [1, 1], "R": 1},
        constraints={"x_min": [-5, -5], "x_max": [5, 5], "u_min": -1, "u_max": 1},
        horizon={"prediction": 4},
        tracking={"outputs": ["x1"], "weight": 1, "integral": 1, "r_min": -1, "r_max": 1}
        | {"integral_min": -9, "integral_max": 9},
        preview={"mode": "steps", "d_min": -0.2, "d_max": 0.2},
    )
    memory, x, r, d = Memory(formulate(problem).layout, 0.2), np.array([1.0, -1]), [0.4], [0.1]
    loop = linear_loop(Mpc.of(problem), memory.theta(x, r, d))
    theta = loop.start
    for u in np.random.default_rng(0).uniform(-1, 1, (8, 1)):
        x, theta = A @ x + B * memory.advance(u) + F * d, loop.A @ theta + loop.B @ u
        assert_allclose(theta, memory.theta(x, r, d))

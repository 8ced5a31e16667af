"""Riccati solutions, terminal sets and discretisation against known values and simulation."""

import numpy as np
import pytest
from scipy.signal import butter

from empc.synth.problem import Problem, formulate, load_problem
from empc.synth.sets import Polytope
from tests.support.paths import EXAMPLES
from tests.support.plants import random_problem, random_units


def with_lqr_set(plant, Q, R, **constraints):
    return formulate(
        Problem(
            plant={"dt": 1} | plant,
            cost={"Q": Q, "R": R},
            constraints={"terminal": "lqr"} | constraints,
            horizon={"prediction": 2},
        )
    )


def test_integrator_has_the_golden_ratio_for_its_cost():
    golden = (1 + 5**0.5) / 2
    result = with_lqr_set({"A": 1, "B": 1}, 1, 1, u_min=-1, u_max=2)
    assert result.terminal_cost.item() == pytest.approx(golden)
    assert result.terminal_gain.item() == pytest.approx(-1 / golden)
    assert result.terminal_set.support(np.ones(1)) == pytest.approx(golden)
    assert result.terminal_set.volume() == pytest.approx(3 * golden)


@pytest.mark.parametrize("seed", range(6))
def test_lqr_set_holds_just_the_states_whose_runs_keep_the_bounds(seed):
    n, m = 1 + seed, 3 - seed % 3
    problem = random_problem(100 + seed, n, m, terminal="lqr")
    result, given = formulate(problem), problem.constraints
    region, K = result.terminal_set, result.terminal_gain
    rays = np.random.default_rng(seed).normal(size=(500, n)) * random_units(100 + seed, n, m)[0]
    edge = rays / (rays @ region.A.T / region.b).max(axis=1, keepdims=True)
    for stretch in (1 - 1e-6, 1 + 1e-6):
        x, kept = stretch * edge, True
        for _ in range(200):
            u = x @ K.T
            kept &= ((given.x_min <= x) & (x <= given.x_max)).all(axis=1)
            kept &= ((given.u_min <= u) & (u <= given.u_max)).all(axis=1)
            x = x @ result.plant.A.T + u @ result.plant.B.T
        assert (kept == (stretch < 1)).all()


def test_lqr_set_keeps_output_and_mixed_constraints():
    plant = {"A": 1, "B": 1, "C": 2, "D": 1}
    result = with_lqr_set(plant, 1, 1, y_max=3, mixed={"A": [-1, 1], "b": 4})
    K = result.terminal_gain.item()
    assert result.terminal_set.volume() == pytest.approx(3 / (2 + K) + 4 / (1 - K))


def test_lqr_set_may_be_unbounded_and_touch_the_origin():
    region = with_lqr_set({"A": 1, "B": 1}, 1, 1, u_min=0).terminal_set
    assert (region.support(np.ones(1)), region.support(-np.ones(1))) == (0, np.inf)
    assert region.volume() == np.inf


def test_published_lane_keeping_set():
    region = formulate(load_problem(EXAMPLES / "lane_keeping_published.toml")).terminal_set
    assert region.facets() == 8
    assert region.volume() == pytest.approx(16 / abs(np.linalg.det(region.A[:4])))


@pytest.mark.parametrize(("low", "high"), [(1, 1), (1, 1e-12), (1e9, 1), (0, 0)])
def test_facets_and_volume_of_a_lopsided_box(low, high):
    A = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1], [0, 2]])
    box = Polytope(A, np.array([high, low, 1, 2, 3]))
    assert box.facets() == 4
    assert box.volume() == pytest.approx(3 * (low + high))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_zero_order_hold_of_an_oscillator(unit):
    plant = {"A": [[0, unit], [-1 / unit, 0]], "B": [0, 1], "discretize": "zoh", "dt": 2}
    result = with_lqr_set(plant, [unit**-2, 1], 1, u_min=-1, u_max=1).plant
    c, s = np.cos(2), np.sin(2)
    np.testing.assert_allclose(result.A, [[c, s * unit], [-s / unit, c]], rtol=1e-12)
    np.testing.assert_allclose(result.B, [[(1 - c) * unit], [s]], rtol=1e-12)


def test_a_stable_mode_needs_no_input():
    result = with_lqr_set({"A": [[0.5, 0], [0, 1]], "B": [0, 1]}, [3, 1], 1, u_min=-1, u_max=1)
    assert result.terminal_cost[0, 0] == pytest.approx(3 / (1 - 0.5**2))


@pytest.mark.parametrize(("n", "dt"), [(2, 1e-6), (4, 1e-6), (6, 1e-4), (6, 1e-6)])
def test_fast_sampled_integrators_get_the_butterworth_gain(n, dt):
    plant = {"A": np.eye(n, k=1), "B": np.eye(n)[-1], "dt": dt, "discretize": "zoh"}
    gain = with_lqr_set(plant, np.eye(n)[0], 1).terminal_gain
    polynomial = butter(n, 1, analog=True)[1]
    np.testing.assert_allclose(-gain[0], polynomial[:0:-1], rtol=10 * dt)
